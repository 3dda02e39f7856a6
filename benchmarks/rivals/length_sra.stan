// The default formulation of Length-SRA in Stan: the same posterior and parameters as fishjax's.
functions {
  // Correlated random walks seen with noise. Each year's cells with a share of the catch are filtered together.
  real walks_density(matrix value, matrix share, int[,] seen, int[] seen_count, real level, matrix step,
                     vector step_variance, real noise, real sampling) {
    int groups = cols(value);
    vector[groups] centre = rep_vector(0, groups);
    matrix[groups, groups] covariance = diag_matrix(rep_vector(100, groups));
    real total = 0;
    for (year in 1:rows(value)) {
      int count = seen_count[year];
      int cells[count] = seen[year, 1:count];
      matrix[count, count] root;
      matrix[count, groups] gain;
      vector[count] error;
      covariance += level + step_variance[year] * step;
      root = cholesky_decompose(add_diag(covariance[cells, cells], noise + sampling ./ (groups * share[year, cells]')));
      error = mdivide_left_tri_low(root, value[year, cells]' - centre[cells]);
      gain = mdivide_left_tri_low(root, covariance[cells]);
      total += std_normal_lpdf(error) - sum(log(diagonal(root)));
      centre += gain' * error;
      covariance -= crossprod(gain);
    }
    return total;
  }
}
data {
  int years;
  int bins;
  int ages;
  int groups;
  int surveyed;
  matrix[years, bins] caught;
  matrix[ages, bins] length_key;
  vector[ages] weight;
  vector[ages] fecundity;
  vector[ages] vulnerability;
  vector[surveyed] index;
  int index_year[surveyed];
  real natural_mortality;
  real recruitment_sd;
  real index_sd;
  real catch_sd;
  vector[2] kappa_prior;
  vector[2] q_prior;
  int group[bins];
  matrix[years, groups] group_share;
  vector[groups] group_length;
  vector[6] log_scale_median;
  real trend_sd;
  real step_size_sd;
}
transformed data {
  real survival = exp(-natural_mortality);
  vector[years] total_catch = caught * rep_vector(1, bins);
  row_vector[bins] catch_by_length = rep_row_vector(1, years) * caught;
  matrix[bins, groups] member = rep_matrix(0, bins, groups);
  matrix[years, groups] log_pooled;
  matrix[years, groups] elapsed;
  matrix[groups, groups] tilt = group_length * group_length';
  matrix[groups, groups] small;
  matrix[groups, groups] shape;
  vector[ages] per_recruit;
  int seen[years, groups] = rep_array(1, years, groups);
  int seen_count[years] = rep_array(0, years);
  for (a in 1:ages) per_recruit[a] = survival ^ (a - 1);
  per_recruit[ages] /= 1 - survival;
  for (year in 1:years) elapsed[year] = rep_row_vector(year - 1, groups);
  for (l in 1:bins) member[l, group[l]] = 1;
  log_pooled = log(caught * member + 1e-300);
  for (year in 1:years) for (g in 1:groups) if (group_share[year, g] > 0) {
    seen_count[year] += 1;
    seen[year, seen_count[year]] = g;
  }
  for (i in 1:groups) for (j in 1:groups) {
    real near = fmax(-fmax(group_length[i], group_length[j]), 0);
    real far = fmax(-fmin(group_length[i], group_length[j]), 0);
    small[i, j] = near ^ 2 * (3 * far - near) / 6;
    shape[i, j] = (fabs(group_length[i]) + fabs(group_length[j]) - fabs(group_length[i] - group_length[j])) / 2;
  }
}
parameters {
  real log_r0;
  real log_kappa_less_one;
  real log_q;
  vector[6] log_scales;
  real trend;
  vector[years] step_scores;
  vector[ages + years - 1] cohorts;
}
transformed parameters {
  vector[years] depletion;
  real stock_density;
  {
    vector[ages + years - 1] recruits = exp(log_r0 + cohorts);
    vector[6] squares = exp(2 * log_scales);
    row_vector[ages] numbers;
    matrix[years, bins] at_length;
    vector[years] vulnerable;
    vector[years] removed;
    row_vector[bins] mean_exploitation;
    for (a in 1:ages) numbers[a] = per_recruit[a] * recruits[ages + 1 - a];
    for (year in 1:years) {
      row_vector[bins] present = numbers * length_key;
      row_vector[bins] wanted = caught[year] ./ present;
      row_vector[bins] exploitation = wanted .* inv_sqrt(sqrt(sqrt(1 + square(square(square(wanted))))));
      at_length[year] = present;
      depletion[year] = numbers * fecundity;
      vulnerable[year] = numbers * (vulnerability .* weight);
      removed[year] = dot_product(exploitation, present);
      if (year < years) {
        row_vector[ages] survivors = survival * numbers .* (1 - length_key * exploitation')';
        numbers = append_col(recruits[ages + year], survivors[1:(ages - 1)]);
        numbers[ages] += survivors[ages];
      }
    }
    depletion /= exp(log_r0) * dot_product(per_recruit, fecundity);
    mean_exploitation = catch_by_length ./ (rep_row_vector(1, years) * at_length);
    stock_density = normal_lpdf(log(index) | log_q + log(vulnerable[index_year]), index_sd)
      + normal_lpdf(log(removed ./ total_catch) | 0, catch_sd)
      + walks_density(log_pooled - log(diag_post_multiply(at_length, mean_exploitation) * member) - trend * elapsed,
                      group_share, seen, seen_count,
                      squares[1], squares[2] * tilt + squares[3] * small + squares[4] * shape,
                      exp(2 * step_size_sd * step_scores), 0.0004 + squares[5], squares[6]);
  }
}
model {
  real kappa = 1 + exp(log_kappa_less_one);
  vector[years - 1] parents = depletion[1:(years - 1)];
  vector[ages + years - 1] expected = append_row(rep_vector(0, ages), log(kappa * parents ./ (1 + (kappa - 1) * parents)));
  target += stock_density + normal_lpdf(cohorts | expected - square(recruitment_sd) / 2, recruitment_sd);
  target += lognormal_lpdf(kappa | kappa_prior[1], kappa_prior[2]) + log_kappa_less_one;
  target += normal_lpdf(log_q | q_prior[1], q_prior[2]) + normal_lpdf(log_scales | log_scale_median, 1);
  target += normal_lpdf(trend | 0, trend_sd) + std_normal_lpdf(step_scores);
}
