# Writes expected.csv from survey.csv. Run it in this folder, with Debian's r-cran-lme4.
library(lme4)
control <- glmerControl(optimizer = "bobyqa", tolPwrss = 1e-12, optCtrl = list(rhoend = 1e-9))
fit <- glmer(y ~ x + (1 | area) + (1 | cluster), read.csv("survey.csv"), binomial, control)
write.csv(data.frame(
  parameter = c("intercept", "x", "area_variance", "cluster_variance"),
  value = signif(c(fixef(fit), VarCorr(fit)$area[1], VarCorr(fit)$cluster[1]), 9),
  se = signif(c(sqrt(diag(as.matrix(vcov(fit)))), NA, NA), 6)
), "expected.csv", row.names = FALSE, na = "")
writeLines(c(R.version.string, paste("lme4", packageVersion("lme4"))), "versions.txt")
