# Writes expected.csv from survey.csv. Run it in this folder, with Debian's r-cran-lme4.
library(lme4)
survey <- read.csv("survey.csv")
control <- glmerControl(optimizer = "bobyqa", tolPwrss = 1e-12, optCtrl = list(rhoend = 1e-9))
rows <- function(response, fit, value, se) {
  names <- sub("^group", "group=", sub("(Intercept)", "intercept", names(value), fixed = TRUE))
  data.frame(response, fit, parameter = names, value = signif(value, 9), se = signif(se, 6))
}
tables <- list()
for (response in c("common", "rare", "large")) {
  survey$y <- survey[[response]]
  for (nodes in c(1, 25)) {
    fit <- glmer(y ~ age + group + density + (1 | area), survey, poisson, control, nAGQ = nodes)
    value <- c(fixef(fit), area_variance = VarCorr(fit)$area[1])
    se <- c(sqrt(diag(as.matrix(vcov(fit)))), NA)
    tables <- c(tables, list(rows(response, if (nodes == 1) "laplace" else "quadrature", value, se)))
  }
  fit <- glm(y ~ age + group + factor(area), poisson, survey, epsilon = 1e-12, maxit = 100)
  tables <- c(tables, list(rows(response, "fixed", coef(fit)[2:4], sqrt(diag(vcov(fit)))[2:4])))
}
write.csv(do.call(rbind, tables), "expected.csv", row.names = FALSE, na = "")
writeLines(c(R.version.string, paste("lme4", packageVersion("lme4"))), "versions.txt")
