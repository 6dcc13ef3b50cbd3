// The pseudo-posterior of Orsini et al., in matrix operations throughout.
data {
  int<lower=1> patients;
  int<lower=1> terms;
  matrix[patients, terms] design;
  vector[patients] pseudo;
  int<lower=0, upper=1> log_link;
}
parameters {
  vector[terms] beta;
}
model {
  vector[patients] weight;
  if (log_link) {
    vector[patients] mu = exp(design * beta);
    weight = mu .* (pseudo - mu);
  } else {
    weight = pseudo - design * beta;
  }
  {
    vector[terms] score = (weight' * design)';
    matrix[terms, terms] spread = crossprod(diag_pre_multiply(weight, design)) - score * score' / patients;
    target += -dot_self(mdivide_left_tri_low(cholesky_decompose(spread), score)) / 2;
  }
  beta ~ normal(0, sqrt(10));
}
