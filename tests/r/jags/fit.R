# The multinomial model under the weak prior. Run it in this folder, with Debian's r-cran-rjags.
library(rjags)
survey <- read.csv("survey.csv")
counts <- as.matrix(survey[c("employed", "inactive", "unemployed")])
model <- "model {
  for (k in 1:2) {
    level[k] ~ dnorm(0, 1 / 10^2)
    step[k] ~ dnorm(0, 1 / 2.5^2)
    variance[k] ~ dexp(1 / 2)
    slope[k] <- step[k] / (2 * scale)
    intercept[k] <- level[k] - slope[k] * centre
    spread[k] <- sqrt(variance[k])
  }
  correlation ~ dunif(-1, 1)
  for (d in 1:length(n)) {
    for (k in 1:2) { mu[d, k] <- intercept[k] + slope[k] * x[d] }
    first[d] ~ dnorm(mu[d, 1], 1 / variance[1])
    z[d] ~ dnorm(0, 1)
    second[d] <- mu[d, 2] + spread[2] * (correlation * (first[d] - mu[d, 1]) / spread[1]
                                         + sqrt(1 - correlation^2) * z[d])
    odds[d, 1] <- 1
    odds[d, 2] <- exp(first[d])
    odds[d, 3] <- exp(second[d])
    counts[d, 1:3] ~ dmulti(odds[d, 1:3], n[d])
    jobless[d] <- odds[d, 3] / (1 + odds[d, 3])
    employed[d] <- 1 / sum(odds[d, 1:3])
    unemployed[d] <- odds[d, 3] * employed[d]
  }
}"
x <- survey$x
data <- list(counts = counts, n = rowSums(counts), x = x, centre = mean(x), scale = sqrt(mean((x - mean(x))^2)))
inits <- list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
jags <- jags.model(textConnection(model), data, inits, quiet = TRUE)
update(jags, 2000, progress.bar = "none")
names <- c("intercept", "slope", "variance", "correlation", "jobless", "employed", "unemployed")
draws <- coda.samples(jags, names, 60000, thin = 3, progress.bar = "none")[[1]]
table <- data.frame(mean = colMeans(draws), sd = apply(draws, 2, sd), effective = effectiveSize(draws))
write.csv(cbind(name = rownames(table), signif(table, 5)), "expected.csv", row.names = FALSE, quote = FALSE)
writeLines(c(R.version.string, paste("JAGS", jags.version())), "versions.txt")
