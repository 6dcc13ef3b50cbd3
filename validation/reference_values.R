# Makes the values from R that pseudoreg.validate() and the tests expect.
#
#   Rscript validation/reference_values.R    # from the project's root; under a minute
#
# It needs survival, geepack, sandwich, clubSandwich, multcomp, metafor, mitools and rpact, which Debian packages.
# Pseudo-values are by their definition: survfit is run again without each patient.

library(survival)
set.seed(1)
rows <- list()

from <- function(...) {
  named <- vapply(c(...), function(name) paste(name, packageDescription(name)$Version), "")
  paste("R", paste(named, collapse = ", "))
}

# By default a figure must agree to one part in a million.
expect <- function(check, source, values, tolerance = 1e-6 * abs(values)) {
  rows[[check]] <<- data.frame(
    check, figure = names(values), source, expected = signif(unname(values), 10), tolerance = signif(unname(tolerance), 1)
  )
}

area <- function(times, heights, tau, origin) {
  before <- times < tau
  sum(diff(c(0, times[before], tau)) * c(origin, heights[before]))
}
rmst <- function(tau) function(fit) area(fit$time, fit$surv, tau, 1)
survival_at <- function(tau) function(fit) summary(fit, times = tau)$surv
time_lost <- function(tau, state) function(fit) area(fit$time, fit$pstate[, fit$states == state], tau, 0)

# A column for each quantity.
pseudo <- function(outcome, ...) {
  quantities <- function(kept) {
    fit <- survfit(outcome[kept] ~ 1, se.fit = FALSE)
    vapply(list(...), function(quantity) quantity(fit), 0)
  }
  n <- nrow(outcome)
  whole <- quantities(1:n)
  drop(do.call(rbind, lapply(1:n, function(i) n * whole - (n - 1) * quantities(-i))))
}

coefficient <- function(fit, name, covariance = sandwich::vcovHC(fit, "HC0")) {
  c(estimate = coef(fit)[[name]], SE = sqrt(diag(covariance))[[which(names(coef(fit)) == name)]])
}

gee <- function(formula, data, link, start, id = seq_len(nrow(data))) {
  data$id <- id
  fit <- geepack::geese(formula, id = id, data = data, mean.link = link, b = start, scale.fix = TRUE,
                        control = geepack::geese.control(epsilon = 1e-12, maxit = 200))
  function(name) c(estimate = fit$beta[[name]], SE = sqrt(diag(fit$vbeta))[[which(names(fit$beta) == name)]])
}

# An estimate, as a function of the patients' weights, with the standard error from its derivatives in them.
with_se <- function(estimate, n = nrow(gbsg), step = 1e-4) {
  slopes <- vapply(1:n, function(i) {
    change <- step * (1:n == i)
    (estimate(1 + change) - estimate(1 - change)) / (2 * step)
  }, 0)
  c(estimate = estimate(rep(1, n)), SE = sqrt(sum(slopes^2)))
}

# Pseudo-values ---------------------------------------------------------------------------------------------------

veteran$y <- pseudo(with(veteran, Surv(time, status)), rmst(365))
values <- pseudo(with(gbsg, Surv(rfstime, status)), rmst(1825), rmst(365), rmst(1095), survival_at(1825), survival_at(730))
gbsg[c("y", "y365", "y1095", "alive", "alive730")] <- values
randomised <- subset(pbc, !is.na(trt))
randomised$treated <- 2 - randomised$trt
randomised$lost <- pseudo(with(randomised, Surv(time, factor(status))), time_lost(3000, "2"))
deaths <- subset(colon, etype == 2)
deaths$y <- pseudo(with(deaths, Surv(time, status)), rmst(1825))

by_definition <- paste0(from("survival"), ", leaving out each patient")
two <- c("patient 1", "patient 2")
expect("pseudo_rmst", by_definition, setNames(gbsg$y[1:2], two))
expect("pseudo_survival", by_definition, setNames(gbsg$alive[1:2], two))

# GEE -------------------------------------------------------------------------------------------------------------

by_sandwich <- from("survival", "sandwich")
by_geepack <- from("survival", "geepack")
fit <- lm(y ~ trt + karno + celltype, veteran)
expect("rmst", by_geepack, gee(formula(fit), veteran, "identity", NULL)("trt"))
small <- c("HC1", "HC2", "HC3")
expect("rmst, small-sample variances", by_sandwich,
       setNames(vapply(small, function(type) coefficient(fit, "trt", sandwich::vcovHC(fit, type))[["SE"]], 0), small))

ward <- (seq_len(nrow(veteran)) - 1)^2 %% 23
test <- clubSandwich::coef_test(fit, "CR2", cluster = ward)["trt", ]
expect("rmst, clusters", from("survival", "clubSandwich"), c(SE = test$SE, df = test$df_Satt))

expect("rmst, log link", by_geepack, gee(y ~ hormon + age, gbsg, "log", c(7, 0, 0))("hormon"))
expect("rmst, logit link", by_geepack, gee(I(y / 1825) ~ hormon + age, gbsg, "logit", c(1, 0, 0))("hormon"))
expect("rmst, a window", by_sandwich, coefficient(lm(y - y365 ~ hormon, gbsg), "hormon"))
expect("rmst, time lost to a cause", by_sandwich, coefficient(lm(lost ~ treated, randomised), "treated"))
expect("survival, cloglog link", by_geepack, gee(I(1 - alive) ~ hormon + age, gbsg, "cloglog", c(0, 0, 0))("hormon"))

main <- lm(y ~ hormon + meno, gbsg)
effect <- coefficient(main, "hormon")
crude <- coefficient(lm(y ~ hormon, gbsg), "hormon")
at_three_years <- coefficient(lm(y1095 ~ hormon + meno, gbsg), "hormon")
expect("rmst_curve", by_sandwich, at_three_years)
expect("predict", from("survival"), c(mean = predict(main, data.frame(hormon = 1, meno = 1))[[1]]))
expect("get_influence", from("survival"), c(leverage = hatvalues(main)[[1]]))

within_arms <- unsplit(lapply(split(gbsg, gbsg$hormon), function(arm) pseudo(with(arm, Surv(rfstime, status)), rmst(1825))), gbsg$hormon)
expect("rmst, strata", by_sandwich, coefficient(lm(within_arms ~ hormon + age, gbsg), "hormon"))
slopes <- coef(main)[-1]
covariance <- sandwich::vcovHC(main, "HC0")[-1, -1]
expect("contrast", by_sandwich, c(estimate = sum(slopes), SE = sqrt(sum(covariance))))
expect("wald_test", by_sandwich, c("χ²" = drop(slopes %*% solve(covariance, slopes))))

# Posteriors of a mean, to within five Monte Carlo errors of 4,000 draws.
expect("fit_bayes, the score weighting", "Jeffreys' posterior for 196 of 200, in R",
       setNames(qbeta(c(0.025, 0.975), 196.5, 4.5), c("lower", "upper")), c(0.004, 0.001))
by_arm <- lm(y ~ hormon, gbsg)
control <- coefficient(by_arm, "(Intercept)", sandwich::vcovHC(by_arm, "HC2"))
precisions <- 1 / c(control[["SE"]], 20)^2
expect("fit_bayes, historical controls", "The conjugate normal posterior, in R",
       c(mean = weighted.mean(c(control[["estimate"]], 1220), precisions), SD = sum(precisions)^-0.5), c(1.5, 1))

# Standardised effects --------------------------------------------------------------------------------------------

by_derivative <- paste0(from("survival"), ", with numerical derivatives")
standardised <- function(outcome, first, second = NULL, combine = `-`) {
  terms <- ~ hormon * age + I(age^2) + log(nodes)
  design <- function(changes) model.matrix(terms, modifyList(gbsg, changes))
  observed <- design(list())
  one <- design(first)
  other <- if (is.null(second)) 0 * one else design(second)
  with_se(function(weights) {
    beta <- lm.wfit(observed, outcome, weights)$coefficients
    combine(weighted.mean(one %*% beta, weights), weighted.mean(other %*% beta, weights))
  })
}
expect("treatment_effect", by_derivative, standardised(gbsg$y, list(hormon = 1), list(hormon = 0)))
expect("treatment_effect, a ratio", by_derivative, standardised(gbsg$y, list(hormon = 1), list(hormon = 0), `/`))
expect("exposure_curve", by_derivative, standardised(gbsg$y, list(age = 35), list(age = 55)))
expect("interaction_curve", by_derivative, standardised(gbsg$y, list(hormon = 1, age = 35), list(hormon = 0, age = 35)))
expect("get_margeff", by_derivative, standardised(gbsg$y, list(age = gbsg$age + 0.5), list(age = gbsg$age - 0.5)))
expect("adjusted_survival", by_derivative, standardised(gbsg$alive730, list(hormon = 1)))
expect("marginal_mean", by_definition, c(estimate = mean(gbsg$y)))

arms <- lm(y ~ rx, deaths)
pairs <- multcomp::glht(arms, multcomp::mcp(rx = "Tukey"), vcov = sandwich::vcovHC(arms, "HC0"), df = 0)
limits <- confint(pairs)$confint["Lev+5FU - Obs", ]
expect("treatment_effect, simultaneous limits", from("survival", "multcomp"),
       c(lower = limits[["lwr"]], upper = limits[["upr"]]), 0.5)  # both programs integrate by Monte Carlo

# Analyses of a model ---------------------------------------------------------------------------------------------

expect("compare", by_sandwich, effect)
expect("compare_effects", by_sandwich, effect)
expect("compare_methods", by_sandwich, crude)
expect("crude_adjusted", by_sandwich, c(crude = crude[["estimate"]], adjusted = effect[["estimate"]]))
expect("tau_sensitivity", by_sandwich, at_three_years)
expect("select_tau", from("survival"), c(tau = quantile(gbsg$rfstime, 0.9)[[1]]))
expect("subgroup_effects", by_sandwich, coefficient(lm(y ~ hormon * factor(grade) + meno, gbsg), "hormon"))

p_value <- function(found) 2 * pnorm(-abs(found[["estimate"]] / found[["SE"]]))
endpoints <- c(RMST = p_value(effect), survival = p_value(coefficient(lm(alive ~ hormon + meno, gbsg), "hormon")))
expect("compare_endpoints", by_sandwich, p.adjust(endpoints, "holm"))

ages <- split(gbsg$age, gbsg$hormon)
expect("baseline_table", from("survival"), c(SMD = diff(sapply(ages, mean))[[1]] / sqrt(mean(sapply(ages, var)))))

placebo <- survfit(Surv(time, factor(status)) ~ 1, randomised, subset = treated == 0)
expect("competing_risks", from("survival"),
       c(incidence = summary(placebo, times = 3000)$pstate[, 3], "time lost" = time_lost(3000, "2")(placebo)))

propensity <- fitted(glm(hormon ~ age + meno + size, binomial, gbsg, control = list(epsilon = 1e-12)))
weights <- ifelse(gbsg$hormon == 1, 1 / propensity, 1 / (1 - propensity))
expect("propensity_weights", from("stats"), c("patient 1 over patient 2" = weights[[1]] / weights[[2]]))
weighted <- survfit(Surv(rfstime, status) ~ hormon, gbsg, weights = weights)
expect("rmst, propensity weights", from("survival"), c(estimate = rmst(1825)(weighted[2]) - rmst(1825)(weighted[1])))

delayed <- survfit(Surv(rfstime * (pid %% 4) / 8, rfstime, status) ~ 1, gbsg)
expect("rmst, delayed entry", from("survival"), c(mean = rmst(1825)(delayed)))

# A censoring comes after any event of the same day.
leaving <- with(gbsg, Surv(pmin(rfstime + 0.5 * (status == 0), 1825), status == 0 & rfstime < 1825))
expect("check_censoring", from("survival"), c("χ²" = coxph(leaving ~ hormon + meno, gbsg, ties = "breslow")$score))

imputed <- lapply(1:3, function(k) lm(y ~ hormon + ifelse(pid %% 4 == 0, 20 * k, size), gbsg))
pooled <- mitools::MIcombine(lapply(imputed, coef), lapply(imputed, sandwich::vcovHC, "HC0"))
expect("pool", from("survival", "mitools"), coefficient(pooled, "hormon", vcov(pooled)))

curves <- survfit(Surv(rfstime, status) ~ hormon, gbsg)
means <- summary(curves, rmean = 1825)$table
difference <- c(estimate = diff(means[, "rmean"])[[1]], SE = sqrt(sum(means[, "se(rmean)"]^2)))
expect("comparators.kaplan_meier", from("survival"), difference)
expect("comparators.zhang_yin", paste0(from("survival"), ": Kaplan-Meier, which it tends to"), difference,
       0.08 * difference[["SE"]])

expect("report", from("survival"), c(
  "log-rank χ²" = survdiff(Surv(rfstime, status) ~ hormon, gbsg)$chisq,
  "hazard ratio" = exp(coef(coxph(Surv(rfstime, status) ~ hormon, gbsg, ties = "breslow"))[[1]]),
  median = means[1, "median"]
), c(1e-5, 0.005, 0.5))  # the last two are read from the report's rounded text

# Posteriors ------------------------------------------------------------------------------------------------------
# A tolerance of 0.08 SD is five Monte Carlo errors of a mean of 4,000 effective draws.

# Under the fixed weighting the likelihood is normal, so a normal prior is conjugate.
conjugate <- function(prior_sd) {
  variance <- 1 / (1 / effect[["SE"]]^2 + 1 / prior_sd^2)
  c(mean = variance * effect[["estimate"]] / effect[["SE"]]^2, SD = sqrt(variance))
}
known <- "The conjugate normal posterior, in R"
expect("fit_bayes, a normal prior", known, conjugate(40), 0.08 * conjugate(40)[["SD"]])
expect("prior_sensitivity", known, conjugate(100), 0.08 * conjugate(100)[["SD"]])

evidence <- dnorm(effect[["estimate"]], 0, sqrt(effect[["SE"]]^2 + c(40, 500)^2))
share <- evidence / sum(evidence)
parts <- cbind(conjugate(40), conjugate(500))
mixture <- c(weight = share[1], mean = sum(share * parts["mean", ]))
expect("borrowed_prior", known, mixture, c(0.04, 5))
expect("tipping_point", known, mixture, c(0.04, 5))

# The paper's pseudo-likelihood and its prior of variance 10, by importance sampling from a t distribution.
example <- read.csv("pseudoreg/qualification/paper_example.csv")
example$y <- pseudo(with(example, Surv(time, event)), rmst(5))
posterior_of_effect <- function(formula) {
  start <- lm(formula, example)
  X <- model.matrix(start)
  log_posterior <- function(beta) {
    scores <- X * drop(example$y - X %*% beta)
    mean_score <- colMeans(scores)
    variance <- crossprod(scores) / nrow(X)^2 - tcrossprod(mean_score) / nrow(X)
    -sum(mean_score * solve(variance, mean_score)) / 2 - sum(beta^2) / 20
  }
  spread <- 1.5 * sandwich::vcovHC(start, "HC0")
  draws <- mvtnorm::rmvt(2e5, spread, df = 5, delta = coef(start))
  moments <- cov.wt(draws, exp(apply(draws, 1, log_posterior) - mvtnorm::dmvt(draws, coef(start), spread, df = 5)))
  c(mean = moments$center[[2]], SD = sqrt(moments$cov[2, 2]))
}
by_importance <- "Importance sampling in R, on the example of Orsini et al. (2025)"
posterior <- posterior_of_effect(y ~ A)
expect("fit_bayes, the paper's example", by_importance, posterior, 0.08 * posterior[["SD"]])
posterior <- posterior_of_effect(y ~ A + Z1 + Z2)
expect("fit_bayes, the paper's example, adjusted", by_importance, posterior, 0.08 * posterior[["SD"]])

trials <- metafor::rma(c(1.9, 0.4, 2.8, 1.1, -0.3), sei = c(0.7, 0.9, 1.1, 0.5, 0.8), tau2 = 0.25)
expect("meta_analysis", from("metafor"), c(mean = trials$beta[[1]], SD = trials$se))

# Designs ---------------------------------------------------------------------------------------------------------

design <- rpact::getDesignGroupSequential(
  informationRates = c(0.5, 0.75, 1), alpha = 0.025, beta = 0.1, typeOfDesign = "asOF", typeBetaSpending = "bsOF"
)
expect("sequential.Design", from("rpact"), c(
  setNames(design$criticalValues, paste("efficacy bound", 1:3)),
  setNames(design$futilityBounds, paste("futility bound", 1:2)),
  inflation = rpact::getDesignCharacteristics(design)$inflationFactor
), 2e-4)
observed <- rpact::getDesignGroupSequential(informationRates = c(0.55, 0.71, 1), alpha = 0.025, typeOfDesign = "asOF")
expect("sequential.monitor", from("rpact"), setNames(observed$criticalValues[1:2], paste("efficacy bound", 1:2)), 2e-4)
pocock <- rpact::getDesignGroupSequential(kMax = 4, alpha = 0.025, typeOfDesign = "P")
expect("sequential.BayesDesign, calibrated", from("rpact"), c("Pocock's bound" = pocock$criticalValues[1]), 0.003)

entry <- gbsg$pid %% 700
at_the_look <- survfit(Surv(pmin(rfstime, 1500 - entry), status == 1 & rfstime <= 1500 - entry) ~ hormon, gbsg)
expect("sequential.cut", from("survival"), c(estimate = rmst(730)(at_the_look[2]) - rmst(730)(at_the_look[1])))

# Exponential arms with medians of 12 and 18, and no censoring before τ = 24.
rate <- log(2) / c(12, 18)
mean_time <- (1 - exp(-24 * rate)) / rate
variance <- 2 * (1 - exp(-24 * rate) * (1 + 24 * rate)) / rate^2 - mean_time^2
closed_form <- "The closed form for exponential arms, in R"
n <- 2 * sum(variance) * (qnorm(0.975) + qnorm(0.8))^2 / diff(mean_time)^2
expect("simulation.sample_size", closed_form, c(n = n), 0.02 * n)
se <- sqrt(2 * sum(variance) / 300)
# Four Monte Carlo errors of 1,000 trials.
expect("simulation.power", closed_form, c(power = pnorm(diff(mean_time) / se - qnorm(0.975))), 0.05)
expect("simulation.run_study", closed_form, c(bias = 0, "empirical SE" = se, "coverage, %" = 95), c(0.13 * se, 0.09 * se, 3))

write.csv(do.call(rbind, rows), "pseudoreg/qualification/values_from_r.csv", row.names = FALSE, fileEncoding = "UTF-8")
write.csv(deaths[c("rx", "time", "status")], "pseudoreg/datasets/colon.csv", row.names = FALSE, quote = FALSE)
