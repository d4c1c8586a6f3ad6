# JAGS on a model of Klungøy (2001), with its priors. Needs Debian's r-cran-rjags.
# Rscript jags_peer.R SURVEY MODEL ITERATIONS OUTPUT prints the seconds and writes the draws.
suppressMessages(library(rjags))
arguments <- commandArgs(trailingOnly = TRUE)
survey <- read.csv(arguments[1])
data <- list(y = survey$yes, n = survey$trials)
if (arguments[2] == "beta_binomial") {
  parameters <- c("a", "b")
  start <- list(a = 50, b = 20)
  model <- "model {
    a ~ dgamma(0.01, 0.01)
    b ~ dgamma(0.01, 0.01)
    for (d in 1:length(n)) {
      rate[d] ~ dbeta(a, b)
      y[d] ~ dbin(rate[d], n[d])
    }
  }"
} else {
  # A centred covariate, which is what a practised user would give it.
  data$x <- survey$x - mean(survey$x)
  parameters <- c("intercept", "slope", "precision")
  start <- list(intercept = 1, slope = 1, precision = 50)
  model <- "model {
    intercept ~ dnorm(0, 1e-6)
    slope ~ dnorm(0, 1e-6)
    precision ~ dgamma(0.01, 0.01)
    for (d in 1:length(n)) {
      level[d] ~ dnorm(intercept + slope * x[d], precision)
      y[d] ~ dbin(ilogit(level[d]), n[d])
    }
  }"
}
start <- c(start, .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
seconds <- system.time({
  jags <- jags.model(textConnection(model), data, start, n.adapt = 500, quiet = TRUE)
  draws <- coda.samples(jags, parameters, as.integer(arguments[3]), progress.bar = "none")
})
write.csv(as.matrix(draws), arguments[4], row.names = FALSE)
cat(seconds[["elapsed"]], "\n")
