# Rscript stan.R JOB IN.json OUT.json, in the folder that holds length_sra.stan. JOB is compile or sample.
suppressMessages(library(rstan))
arguments <- commandArgs(trailingOnly = TRUE)
given <- jsonlite::fromJSON(arguments[2], simplifyDataFrame = FALSE)

compile_job <- function() {
  writeLines("CXX14FLAGS = -O3 -w", "Makevars")
  Sys.setenv(R_MAKEVARS_USER = normalizePath("Makevars"))
  # Debian's BH package leaves the headers in the system's folder.
  boost <- if (!dir.exists(system.file("include", "boost", package = "BH"))) "/usr/include"
  seconds <- system.time(model <- stan_model("length_sra.stan", boost_lib = boost))[["elapsed"]]
  saveRDS(model, "length_sra.rds")
  list(seconds = seconds)
}

sample_job <- function() {
  model <- readRDS("length_sra.rds")
  data <- with(given$data, c(given$data, list(years = nrow(caught), bins = ncol(caught), ages = length(weight),
                                              groups = length(group_length), surveyed = length(index))))
  starts <- lapply(seq_len(nrow(given$starts)), function(row) {
    start <- given$starts[row, ]
    list(log_r0 = start[1], log_kappa_less_one = start[2], log_q = start[3], log_scales = start[4:9], trend = start[10],
         step_scores = start[10 + 1:data$years], cohorts = start[-(1:(10 + data$years))])
  })
  # The default diagonal metric: a dense one has a far slower warm-up.
  seconds <- system.time(fit <- suppressWarnings(sampling(
    model, data, chains = length(starts), init = starts, cores = given$cores, seed = 1, refresh = 0,
    warmup = 500, iter = 1500, control = list(adapt_delta = 0.95)
  )))[["elapsed"]]
  empty <- suppressMessages(sampling(model, data, chains = 0))
  list(seconds = seconds, divergences = get_num_divergent(fit), potential = -log_prob(empty, given$position),
       positions = aperm(as.array(fit)[, , seq_along(given$position)], c(2, 1, 3)),
       depletion = median(as.array(fit)[, , sprintf("depletion[%d]", data$years)]))
}

jsonlite::write_json(get(paste0(arguments[1], "_job"))(), arguments[3], auto_unbox = TRUE, digits = NA)
