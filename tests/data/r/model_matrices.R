# Prints a line of JSON about model.matrix for each formula in a file, as lm() would build it.
# tests/formula/r_formulas.py runs this. Formulas that R refuses, or that give gaps, are left out.
library(splines)
invisible(Sys.setlocale("LC_COLLATE", "C"))
rows <- read.csv("model_matrix_rows.csv", check.names = FALSE)
rows$b <- as.logical(rows$b)
u <- sin(seq_len(nrow(rows))^2)
v <- cos(seq_len(nrow(rows))^3)

texts <- function(x) paste(encodeString(x, quote = '"'), collapse = ", ")
numbers <- function(x) paste(sprintf("%.10g", x), collapse = ", ")

answer <- function(text) {
  frame <- model.frame(as.formula(text), rows, na.action = na.fail, drop.unused.levels = TRUE)
  x <- model.matrix(attr(frame, "terms"), frame)
  offset <- if (is.null(model.offset(frame))) 0 else model.offset(frame)
  stopifnot(is.finite(x), is.finite(offset), ncol(x) %in% 1:30)
  parts <- svd(sweep(x, 2, sqrt(colSums(x^2)) + 1e-300, "/"))
  stopifnot(parts$d > 1e-6 | parts$d < 1e-12)  # so that the rank is beyond doubt
  basis <- parts$u[, parts$d > 1e-9, drop = FALSE]
  sprintf(
    '{"formula": %s, "names": [%s], "columns": [%s], "rank": %d, "span": %s, "offset": %s}\n',
    texts(text), texts(colnames(x)), numbers(u %*% x), ncol(basis),
    numbers(sum((u %*% basis) * (v %*% basis))), numbers(sum(u * offset))
  )
}

for (text in readLines(commandArgs(trailingOnly = TRUE))) {
  cat(tryCatch(suppressWarnings(answer(text)), error = function(e) ""))
}
