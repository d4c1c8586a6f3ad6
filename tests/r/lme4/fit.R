# Generates an unbalanced survey and fits it with lme4 and lm. Run it here: Rscript fit.R
library(lme4)
set.seed(20)

domains <- sprintf("%04d", 1:45)
respondents <- c(sample(1:4, 20, TRUE), sample(5:30, 25, TRUE))
domain <- rep(domains, respondents)
n <- length(domain)
by_domain <- function(values) rep(values, respondents)
survey <- data.frame(
  domain,
  age = round(runif(n, 18, 80) + by_domain(rnorm(45, 0, 5))),
  sector = sample(c("farm", "industry", "service"), n, TRUE),
  density = by_domain(round(rnorm(45), 3))
)
survey$wage <- with(survey, round(
  20000 + 150 * age + (sector == "service") * 40 * age + 900 * density +
    by_domain(rnorm(45, 0, 1500)) + rnorm(n, 0, 4000)
))
write.csv(survey, "survey.csv", row.names = FALSE, quote = FALSE)

tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12))
rows <- function(estimate, table) {
  data.frame(estimate, parameter = rownames(table), value = table[, 1], se = table[, 2])
}
mixed <- function(estimate, reml) {
  fit <- lmer(wage ~ age * sector + density + (1 | domain), survey, REML = reml, control = tight)
  variances <- rbind(area_variance = c(VarCorr(fit)$domain, NA), unit_variance = c(sigma(fit)^2, NA))
  effects <- cbind(ranef(fit)$domain[, 1], NA)
  rownames(effects) <- paste("effect", domains)
  rows(estimate, rbind(coef(summary(fit))[, 1:2], variances, effects))
}
fixed <- lm(wage ~ age * sector + domain, survey)
slopes <- coef(summary(fixed))[, 1:2]
slopes <- slopes[!grepl("domain|Intercept", rownames(slopes)), ]
write.csv(
  rbind(
    mixed("reml", TRUE), mixed("ml", FALSE),
    rows("fixed", rbind(slopes, unit_variance = c(sigma(fixed)^2, NA)))
  ),
  "expected.csv", row.names = FALSE, quote = FALSE, na = ""
)
writeLines(c(R.version.string, paste("lme4", packageVersion("lme4"))), "versions.txt")
