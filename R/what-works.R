#' What works with what
#'
#' Which functions take which model, on which kinds of data. What does not work is refused, with a message that says
#' what to use. The letters after "not" are the kinds of data that are refused; their key is under the table. A
#' function's cell is about the data that its model can be fitted to. The last three functions take a formula, and no
#' fit.
#'
#' The package's tests make this table. In each cell that works, the numbers stay the same when the rows are shuffled
#' and split, the unit of time and a covariate's sign are changed, levels and causes are renamed and reordered, and
#' counts are written as copies. Without flexible terms, they are also those of [survival::coxph()].
#'
#' @eval c("@section The table:", readLines("inst/what-works.md"))
#' @name what-works
NULL
