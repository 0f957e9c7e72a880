# Serves one R solver to peers.py, timing the call alone. Arguments: package, folder, and the
# seconds that a short call is repeated for. All three solvers penalise the diagonal.
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[2]
short_call <- as.numeric(arguments[3])

solver <- switch(arguments[1],
  glassoFast = function(S, alpha, threshold) glassoFast::glassoFast(S, alpha, thr = threshold)$wi,
  glasso = function(S, alpha, threshold) glasso::glasso(S, alpha, thr = threshold)$wi,
  huge = function(S, alpha, threshold) {
    huge::huge(S, lambda = alpha, method = "glasso", verbose = FALSE)$icov[[1]]
  }
)

reply <- function(json) {
  cat("@reply ", json, "\n", sep = "")
  flush(stdout())
}
now <- function() as.numeric(Sys.time())

for (warm_up in 1:3) precision <- solver(diag(8) + 0.5, 0.1, 1e-3) # loading and byte compilation
reply('"ready"')
requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  words <- strsplit(line, " ")[[1]]
  if (words[1] == "write") {
    writeBin(as.double(as.matrix(precision)), file.path(folder, "precision"))
    reply('"written"')
    next
  }
  p <- as.integer(words[2])
  alpha <- as.numeric(words[3])
  threshold <- as.numeric(words[5])
  S <- matrix(readBin(file.path(folder, "covariance"), "double", p^2), p, p)
  invisible(gc())
  reply('"started"')
  calls <- 0
  seconds <- 0
  started <- now()
  # Batches double in length, so that reading the clock adds nothing to a short call.
  tryCatch(
    while (seconds < short_call) {
      batch <- max(calls, 1)
      calls <- calls + batch
      for (call in seq_len(batch)) precision <- solver(S, alpha, threshold)
      seconds <- now() - started
    },
    error = function(condition) {
      precision <<- NULL
      seconds <<- now() - started
    }
  )
  reply(sprintf("[%.9g, %s]", seconds / calls, tolower(!is.null(precision))))
}
