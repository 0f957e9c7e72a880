# Runs after the code of docs/r.md.
stopifnot(anyNA(survey), is.matrix(network), isSymmetric(network))
stopifnot(identical(rownames(network), as.vector(model$feature_names_in_)))

# Anger and irritation are the closest items, and A1 is worded in reverse.
stopifnot(setequal(unlist(edges[1, 1:2]), c("N1", "N2")), network["A1", "A2"] < 0)

# qgraph drew each edge, with its weight.
stopifnot(all.equal(sort(picture$Edgelist$weight), sort(as.vector(edges$weight))))

# Holes and factors arrived as such: R's own polychoric correlations give the same network.
items <- survey[1:5]
ours <- gista$GraphicalLasso(1e-6, method = "mixed", missing = "pairwise")$fit(items)
theirs <- -cov2cor(solve(psych::polychoric(psych::bfi[1:5], correct = 0)$rho))
stopifnot(max(abs(ours$partial_correlation_ - theirs)[upper.tri(theirs)]) < 0.005)
