# Generates a clustered survey, and estimates with survey and laeken. Run it here: Rscript fit.R
suppressMessages(library(survey))
library(laeken)
set.seed(30)

members <- sample(1:5, 240, TRUE)
by_cluster <- function(values) rep(values, members)
n <- sum(members)
survey <- data.frame(
  stratum = by_cluster(sample(1:5, 240, TRUE)),
  cluster = by_cluster(1:240),
  # Domains cut across both clusters and strata.
  domain = sample(letters[1:6], n, TRUE, prob = 1:6),
  weight = round(by_cluster(runif(240, 20, 200)), 2),
  income = round(exp(10 + by_cluster(rnorm(240, 0, 0.5)) + rnorm(n, 0, 0.4)))
)
survey$income[sample(n, 8)] <- c(rep(0, 6), -5000, -200)
survey$income[survey$cluster == 7] <- NA
write.csv(survey, "survey.csv", row.names = FALSE, quote = FALSE, na = "")

design <- svydesign(~cluster, strata = ~stratum, weights = ~weight, data = survey)
linear <- function(indicator, statistic) {
  found <- svyby(~income, ~domain, design, statistic, na.rm = TRUE)
  data.frame(indicator, domain = found$domain, value = coef(found), mse = SE(found)^2)
}
known <- survey[!is.na(survey$income), ]
known$domain <- factor(known$domain)
by_laeken <- function(indicator, statistic, scale) {
  found <- statistic("income", weights = "weight", breakdown = "domain", data = known)
  with(found$valueByStratum, data.frame(indicator, domain = stratum, value = value / scale, mse = NA))
}
quantiles <- function(indicator, p) {
  value <- sapply(split(known, known$domain), function(d) weightedQuantile(d$income, d$weight, p))
  data.frame(indicator, domain = names(value), value, mse = NA)
}
expected <- rbind(
  linear("mean", svymean), linear("total", svytotal),
  by_laeken("gini", gini, 100), by_laeken("s80_s20", qsr, 1),
  by_laeken("poverty_rate", arpr, 100), by_laeken("median_poverty_gap", rmpg, 100),
  quantiles("median", 0.5), quantiles("p10", 0.1)
)
write.csv(cbind(estimate = "direct", expected), "expected.csv", row.names = FALSE, quote = FALSE, na = "")
versions <- sapply(c("survey", "laeken"), function(name) paste(name, packageVersion(name)))
writeLines(c(R.version.string, versions), "versions.txt")
