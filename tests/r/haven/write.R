# Writes survey.sas7bdat, a format that no Python package writes. Run here: Rscript write.R
library(haven)
write_sas(
  data.frame(TOWN = c("0301", "NA", "\u00c5s"), INCOME = c(1 / 3, tagged_na("A"), 1.234)),
  "survey.sas7bdat"
)
