// The generalized response with natural mortality and binomial counts: one ODE solve for each row.
functions {
  vector log_prey_slope(real t, vector log_prey, real b, real q, real h, real m, real predators) {
    real attack = b * exp(q * log_prey[1]);
    return [-predators * attack / (1 + attack * h * exp(log_prey[1])) - m]';
  }
}
data {
  int rows;
  array[rows] int offered, lost;
  vector[rows] duration, predators;
  real reference_duration;
  vector[2] b_prior, h_prior;
}
parameters {
  real<lower=0> b, h;
  real<lower=-1> q;
  real<lower=0, upper=1> phi;
}
model {
  real m = -log1m(phi) / reference_duration;
  b ~ lognormal(b_prior[1], b_prior[2]);
  h ~ lognormal(h_prior[1], h_prior[2]);
  q ~ normal(0, 1);
  phi ~ beta(1, 2);
  for (i in 1:rows) {
    real start = log(offered[i]);
    real end = ode_rk45(log_prey_slope, [start]', 0, {duration[i]}, b, q, h, m, predators[i])[1, 1];
    lost[i] ~ binomial(offered[i], -expm1(end - start));
  }
}
