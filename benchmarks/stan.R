# Rscript stan.R MODEL.stan DATA.csv LINK: prints seconds, least bulk ESS and largest R-hat.
# The data are the pseudo-values, then the design. Compiling is cached beside the model and is not timed.
arguments <- commandArgs(trailingOnly = TRUE)
cache <- sub("[.]stan$", ".rds", arguments[1])
if (!file.exists(cache) || file.mtime(cache) < file.mtime(arguments[1])) {
  boost <- if (dir.exists("/usr/include/boost")) "/usr/include"
  saveRDS(rstan::stan_model(arguments[1], boost_lib = boost), cache)
}
model <- readRDS(cache)
table <- as.matrix(read.csv(arguments[2], header = FALSE))
input <- list(patients = nrow(table), terms = ncol(table) - 1, design = table[, -1], pseudo = table[, 1],
              log_link = as.integer(arguments[3] == "log"))
run <- function(...) suppressWarnings(rstan::sampling(model, input, init_r = 1, seed = 1, refresh = 0, cores = 1, ...))
invisible(run(chains = 1, iter = 2))  # loads the compiled code
seconds <- system.time({
  draws <- as.array(run(chains = 3, warmup = 1000, iter = 2000), pars = "beta")
  ess <- min(apply(draws, 3, rstan::ess_bulk))
  rhat <- max(apply(draws, 3, rstan::Rhat))
})[["elapsed"]]
cat("\n", seconds, ess, rhat, "\n")
