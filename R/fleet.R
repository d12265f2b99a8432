#' A simulated fleet of cars
#'
#' **Simulated** data in the shape of the private data of Gebauer's thesis: the mileage at which an engine part
#' failed, or at which the car was last seen, with twelve correlated measures of use. Few cars have failed.
#'
#' The true lifetime is Weibull, with shape 1.35 and scale
#' `6e5 * exp(-6 * (starts - 0.033) - 1.5 * (cold - 0.36) + 0.35 * log(annual / 17000))` km. The other nine
#' covariates have no effect of their own. A car is watched for between half a year and three years, so `annual`
#' also decides much of the censoring. The script is `data-raw/fleet.R` in the package's source repository.
#'
#' @format A data frame with 8,879 rows and 14 numeric columns:
#' \describe{
#'   \item{mileage}{km at failure or censoring}
#'   \item{failed}{1 for a failure, 0 if censored}
#'   \item{starts}{engine starts per km}
#'   \item{cold}{share of starts with a cold engine}
#'   \item{annual}{km per year}
#'   \item{speed}{mean speed, km/h}
#'   \item{fuel}{litres per 100 km}
#'   \item{idle}{share of running time spent idling}
#'   \item{revs}{share of running time above 3,000 revolutions per minute}
#'   \item{motorway}{share of km on motorways}
#'   \item{braking}{hard brakings per 100 km}
#'   \item{load}{mean payload, kg}
#'   \item{temperature}{mean outside temperature, °C}
#'   \item{altitude}{mean altitude, m}
#' }
#' @examples
#' fit <- localsurv(Surv(mileage, failed) ~ starts + cold + annual, data = fleet, bandwidth = "rule")
#' car <- data.frame(starts = 0.03, cold = 0.35, annual = 21800)
#' summary(survfit(fit, car, times = 40000))
#'
#' # The truth.
#' effect <- with(car, -6 * (starts - 0.033) - 1.5 * (cold - 0.36) + 0.35 * log(annual / 17000))
#' pweibull(40000, 1.35, 6e5 * exp(effect), lower.tail = FALSE)
"fleet"
