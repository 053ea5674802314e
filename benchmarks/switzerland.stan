// The gallery's switzerland.toml, for peers.py. States are shares of the population.
functions {
  vector slopes(real t, vector y, real beta, real gamma, real a, real eta, real nu, real xi) {
    // Exposed, infectious, and all who have been infectious since t = 0 or were so then.
    real b = beta * (eta + (1 - eta) * inv_logit(-xi * (t - 42 - nu)));
    real onsets = a * y[1];
    return [b * (1 - y[1] - y[3]) * y[2] - onsets, onsets - gamma * y[2], onsets]';
  }
}
data {
  int days;
  array[days] int cases;
  int positive;
  int tested;
  real N;
}
transformed data {
  array[days + 1] real times = linspaced_array(days + 1, 1, days + 1);
}
parameters {
  real<lower=0> beta;
  real<lower=0.05> gamma;
  real<lower=0> a;
  real<lower=0> e0;
  real<lower=0> i0;
  real<lower=0, upper=1> eta;
  real<lower=0> nu;
  real<lower=0.5, upper=1.5> xi;
  real<lower=0, upper=1> p_reported;
  real<lower=0> phi_inv;
}
model {
  // The absolute tolerance is Stan's usual one, in people.
  array[days + 1] vector[3] y
      = ode_rk45_tol(slopes, [e0, i0, i0]' / N, 0, times, 1e-6, 1e-6 / N, 1000000,
                     beta, gamma, a, eta, nu, xi);
  vector[days + 1] ever = to_vector(y[ : , 3]);
  vector[days + 1] recovered = ever - to_vector(y[ : , 2]);
  beta ~ normal(2, 1);
  gamma ~ normal(0.4, 0.5);
  a ~ normal(0.4, 0.5);
  e0 ~ normal(0, 10);
  i0 ~ normal(0, 10);
  eta ~ beta(2.5, 4);
  nu ~ exponential(0.2);
  p_reported ~ beta(1, 2);
  phi_inv ~ exponential(5);
  vector[days] onsets = N * fmax(tail(ever, days) - head(ever, days), 0);
  cases ~ neg_binomial_2(p_reported * onsets + 1e-10, 1 / phi_inv);
  positive ~ binomial(tested, mean(recovered[94 : 97]));
}
