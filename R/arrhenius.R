#' The Arrhenius term of a temperature
#'
#' The term 11604.518 / (`celsius` + 273.15), which is one over the temperature in electronvolts. Its slope in
#' [localaft()] is the activation energy in eV. For an inverse power law, as of a voltage, write `log(voltage)`.
#'
#' @param celsius A numeric vector: temperatures in degrees Celsius.
#'
#' @return A numeric vector.
#' @seealso `vignette("accelerated")`.
#' @examples
#' fit <- localaft(Surv(time, status) ~ arrhenius(temp), data = survival::imotor, dist = "lognormal")
#' confint(fit)
#' predict(fit, data.frame(temp = 130), type = "quantile", p = 0.1, interval = "confidence")
#' @export
arrhenius <- function(celsius) {
  if (!is.numeric(celsius) && !all(is.na(celsius))) {
    fail("{.arg celsius} must be numbers.", i = "Convert text or a factor with {.code as.numeric(as.character(x))}.")
  }
  check_rows(
    celsius <= -273.15, seq_along(celsius), "celsius", "is at or below absolute zero", "Give degrees Celsius."
  )
  kelvins_per_ev / (celsius + 273.15)
}

kelvins_per_ev <- 11604.518

as_celsius <- function(term) {
  kelvins_per_ev / term - 273.15
}

# The name of the variable of which a covariate is the Arrhenius term, or NULL. Users think in that variable.
temperature_of <- function(covariate) {
  term <- covariate$expression
  if (is_survival_call(term, "arrhenius") && is.symbol(term[[2]])) as.character(term[[2]])
}

arrhenius_note <- function(fit) {
  temperature <- unlist(lapply(fit$covariates, temperature_of))
  if (length(temperature) > 0) {
    paste0(
      "The slope of arrhenius(", temperature[1], ") is the activation energy in eV, and its time ratio is for one ",
      "unit of 1/kT. For that between two temperatures, use effect_ratios()."
    )
  }
}
