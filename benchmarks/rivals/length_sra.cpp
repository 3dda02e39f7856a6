// Length-SRA in TMB: the same density and parameters as fishjax's, for one survey at the start of the year.
#include <TMB.hpp>

// Correlated random walks seen with noise, filtered a cell at a time. A cell with no share of the catch is unseen.
template <class Type>
Type walks_nll(const matrix<Type> &value, const matrix<Type> &share, const vector<Type> &size, const vector<Type> &sd,
               const vector<Type> &step_variance) {
  int groups = value.cols();
  matrix<Type> step(groups, groups);
  for (int i = 0; i < groups; i++)
    for (int j = 0; j < groups; j++) {
      double a = asDouble(size(i)), b = asDouble(size(j));
      double near = std::max(-std::max(a, b), 0.0), far = std::max(-std::min(a, b), 0.0);
      step(i, j) = sd(1) * sd(1) * Type(a * b) + sd(2) * sd(2) * Type(near * near * (3 * far - near) / 6) +
                   sd(3) * sd(3) * Type((fabs(a) + fabs(b) - fabs(a - b)) / 2);
    }
  vector<Type> mean(groups), shared(groups);
  mean.setZero();
  matrix<Type> covariance(groups, groups);
  covariance.setIdentity();
  covariance *= Type(100);
  Type nll = 0;
  for (int year = 0; year < value.rows(); year++) {
    covariance.array() += sd(0) * sd(0) + step_variance(year) * step.array();
    for (int g = 0; g < groups; g++) {
      if (asDouble(share(year, g)) == 0) continue;
      Type variance = covariance(g, g) + Type(0.0004) + sd(4) * sd(4) + sd(5) * sd(5) / (Type(groups) * share(year, g));
      Type miss = value(year, g) - mean(g);
      nll += Type(0.5) * (log(Type(2 * M_PI) * variance) + miss * miss / variance);
      shared = covariance.col(g);
      for (int i = 0; i < groups; i++) {
        Type gain = shared(i) / variance;
        mean(i) += gain * miss;
        for (int j = 0; j <= i; j++) covariance(j, i) = covariance(i, j) -= gain * shared(j);
      }
    }
  }
  return nll;
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(published);
  DATA_MATRIX(caught);
  DATA_MATRIX(length_key);
  DATA_VECTOR(weight);
  DATA_VECTOR(fecundity);
  DATA_VECTOR(vulnerability);
  DATA_VECTOR(index);
  DATA_IVECTOR(index_year);
  DATA_SCALAR(natural_mortality);
  DATA_SCALAR(recruitment_sd);
  DATA_SCALAR(index_sd);
  DATA_SCALAR(catch_sd);
  DATA_VECTOR(kappa_prior);
  DATA_VECTOR(q_prior);
  DATA_IVECTOR(group);
  DATA_MATRIX(group_share);
  DATA_VECTOR(group_length);
  DATA_VECTOR(log_scale_median);
  DATA_SCALAR(trend_sd);
  DATA_SCALAR(step_size_sd);
  PARAMETER(log_r0);
  PARAMETER(log_kappa_less_one);
  PARAMETER_VECTOR(log_q);
  PARAMETER_VECTOR(log_scales);
  PARAMETER_VECTOR(trend);
  PARAMETER_VECTOR(step_scores);
  PARAMETER_VECTOR(cohorts);

  int years = caught.rows(), bins = caught.cols(), ages = weight.size();
  Type r0 = exp(log_r0), kappa = 1 + exp(log_kappa_less_one), survival = exp(-natural_mortality);
  Type bias = recruitment_sd * recruitment_sd / 2, least = 1e-4, nll = 0;
  vector<Type> per_recruit(ages), numbers(ages), deviations = cohorts + bias;
  if (published) deviations = cohorts - cohorts.mean();
  for (int a = 0; a < ages; a++) per_recruit(a) = exp(-natural_mortality * Type(a));
  per_recruit(ages - 1) /= 1 - survival;
  Type unfished = r0 * (per_recruit * fecundity).sum();
  for (int a = 0; a < ages; a++) numbers(a) = r0 * per_recruit(a) * exp(deviations(ages - 1 - a) - bias);
  if (published) numbers(ages - 1) *= 1 - survival * survival;

  vector<Type> spawning_biomass(years), recruitment(years), vulnerable(years), exploitation(bins);
  matrix<Type> at_length(years, bins), by_length = length_key.transpose();
  for (int year = 0; year < years; year++) {
    recruitment(year) = numbers(0);
    spawning_biomass(year) = (numbers * fecundity).sum();
    vulnerable(year) = (numbers * vulnerability * weight).sum();
    vector<Type> present = by_length * numbers;
    for (int l = 0; l < bins; l++) {
      at_length(year, l) = present(l);
      Type wanted = caught(year, l) / present(l);
      if (published) {
        Type shortfall = CppAD::CondExpLt(1 - wanted, least, 1 - wanted - least, Type(0));
        exploitation(l) = CppAD::CondExpLt(1 - wanted, least, 1 - least / (1 - shortfall / least), wanted);
        nll += Type(0.01) * shortfall * shortfall;
      } else {
        Type square = wanted * wanted, fourth = square * square;
        exploitation(l) = wanted / sqrt(sqrt(sqrt(1 + fourth * fourth)));
      }
    }
    if (!published) nll -= dnorm(log((exploitation * present).sum() / caught.row(year).sum()), Type(0), catch_sd, true);
    if (year == years - 1) break;
    vector<Type> survivors = numbers * survival * (1 - length_key * exploitation);
    Type depleted = spawning_biomass(year) / unfished, expected = kappa * depleted / (1 + (kappa - 1) * depleted);
    if (!published) deviations(ages + year) -= log(expected);
    numbers(0) = r0 * (published ? expected * exp(deviations(ages + year) - bias) : exp(cohorts(ages + year)));
    for (int a = 1; a < ages; a++) numbers(a) = survivors(a - 1);
    numbers(ages - 1) += survivors(ages - 1);
  }

  vector<Type> log_ratio(index.size());
  for (int i = 0; i < index.size(); i++) log_ratio(i) = log(index(i) / vulnerable(index_year(i) - 1));
  Type log_catchability = published ? log_ratio.mean() : log_q(0);
  nll -= dnorm(log_ratio, log_catchability, index_sd, true).sum();
  nll -= dnorm(log(kappa), kappa_prior(0), kappa_prior(1), true) + dnorm(log_catchability, q_prior(0), q_prior(1), true);
  if (published) {
    nll -= dnorm(deviations, Type(0), 2 * recruitment_sd, true).sum() - dnorm(Type(0), Type(0), 2 * recruitment_sd, true);
    nll += Type(cohorts.size()) * cohorts.mean() * cohorts.mean() / 2;
  } else {
    nll -= dnorm(deviations, Type(0), recruitment_sd, true).sum();
    nll -= dnorm(log_scales, log_scale_median, Type(1), true).sum() + dnorm(trend(0), Type(0), trend_sd, true);
    matrix<Type> pooled(years, group_length.size()), expected(years, group_length.size());
    pooled.setZero();
    expected.setZero();
    for (int l = 0; l < bins; l++) {
      Type mean_exploitation = caught.col(l).sum() / at_length.col(l).sum();
      pooled.col(group(l) - 1) += caught.col(l);
      expected.col(group(l) - 1) += at_length.col(l) * mean_exploitation;
    }
    for (int i = 0; i < pooled.size(); i++)
      if (asDouble(group_share(i)) > 0) pooled(i) = log(pooled(i) / expected(i)) - trend(0) * Type(i % years);
    nll += walks_nll(pooled, group_share, group_length, vector<Type>(exp(log_scales)),
                     vector<Type>(exp(2 * step_size_sd * step_scores)));
    nll -= dnorm(step_scores, Type(0), Type(1), true).sum();
  }

  Type q = exp(log_catchability);
  vector<Type> depletion = spawning_biomass / unfished;
  ADREPORT(r0);
  ADREPORT(kappa);
  ADREPORT(q);
  ADREPORT(depletion);
  ADREPORT(spawning_biomass);
  ADREPORT(recruitment);
  return nll;
}
