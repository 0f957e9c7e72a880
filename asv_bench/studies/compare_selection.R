# Times one task for compare_selection.py. Arguments: task, package, folder, number of variables.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(arguments[2], character.only = TRUE))

read_numbers <- function(name) {
  path <- file.path(arguments[3], name)
  readBin(path, "double", file.size(path) / 8)
}
reply <- function(json) {
  cat("@reply ", json, "\n", sep = "")
  flush(stdout())
}

X <- matrix(read_numbers("samples"), ncol = as.integer(arguments[4]), byrow = TRUE)
grid <- read_numbers("grid")
S <- cor(X)
set.seed(0)

task <- switch(arguments[1],
  ebic = function() {
    fit <- EBICglasso(S, nrow(X), returnAllResults = TRUE, verbose = FALSE)
    list(alpha = fit$lambda[which.min(fit$ebic)], network = fit$optnet)
  },
  stars = function() {
    path <- huge(X, lambda = grid, method = "glasso", verbose = FALSE)
    fit <- huge.select(path, criterion = "stars", verbose = FALSE)
    list(alpha = fit$opt.lambda, network = fit$refit)
  },
  path = function() {
    path <- huge(S, lambda = grid, method = "glasso", verbose = FALSE)
    list(alpha = grid[length(grid)], network = path$path[[length(grid)]])
  }
)

reply('"started"')
seconds <- system.time(result <- suppressWarnings(task()), gcFirst = FALSE)[["elapsed"]]
network <- as.matrix(result$network)
edges <- sum(network[upper.tri(network)] != 0)
reply(sprintf('{"seconds": %.6g, "alpha": %.12g, "edges": %d}', seconds, result$alpha, edges))
