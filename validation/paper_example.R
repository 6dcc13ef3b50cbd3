# Draws the example trial of Orsini et al. (2025): 200 patients of scenario 5, by its parameters and R's seed 1.
#
#   Rscript validation/paper_example.R    # from the project's root

set.seed(1)
n <- 200
survival <- runif(n)
A <- rbinom(n, 1, 0.5)
Z1 <- rnorm(n)
Z2 <- rbinom(n, 1, 0.5)
X1 <- rnorm(n)
X2 <- rbinom(n, 1, 0.5)
censoring <- pmin(runif(n, 0, 11), 8)

hazard_ratio <- 2^Z1 * 1.5^Z2
event_time <- (-log(survival) / hazard_ratio)^ifelse(A == 1, 0.8, 0.61) / ifelse(A == 1, 0.18, 0.28)
trial <- data.frame(time = pmin(event_time, censoring), event = as.integer(event_time <= censoring), A, Z1, Z2)
write.csv(trial, "pseudoreg/qualification/paper_example.csv", row.names = FALSE, quote = FALSE)
