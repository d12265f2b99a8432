# Simulates data/fleet.rda. Run it from the package's root with: Rscript data-raw/fleet.R

set.seed(2015)
cars <- 8879

# Three habits that nobody measures make the covariates correlated.
town <- rnorm(cars)
vigour <- rnorm(cars)
winter <- rnorm(cars)
score <- function(in_town = 0, by_vigour = 0, in_winter = 0) {
  own <- sqrt(1 - in_town^2 - by_vigour^2 - in_winter^2)
  in_town * town + by_vigour * vigour + in_winter * winter + own * rnorm(cars)
}

usage <- data.frame(
  starts = round(0.033 * exp(0.8 * score(in_town = 0.7)), 5),
  cold = round(plogis(-0.6 + 0.55 * score(in_town = 0.3, in_winter = 0.6)), 4),
  annual = round(17000 * exp(0.55 * score(in_town = -0.55))),
  speed = round(46 * exp(0.25 * score(in_town = -0.8, by_vigour = 0.35)), 1),
  fuel = round(7.4 * exp(0.15 * score(in_town = 0.5, by_vigour = 0.6, in_winter = 0.2)), 2),
  idle = round(plogis(-1.8 + 0.45 * score(in_town = 0.75)), 4),
  revs = round(plogis(-2.6 + 0.6 * score(in_town = -0.3, by_vigour = 0.8)), 4),
  motorway = round(plogis(-0.7 + 0.9 * score(in_town = -0.85)), 4),
  braking = round(2.5 * exp(0.5 * score(in_town = 0.4, by_vigour = 0.65)), 2),
  load = round(140 * exp(0.35 * score())),
  temperature = round(10 + 3.5 * score(in_winter = -0.85), 1),
  altitude = round(300 * exp(0.7 * score(in_winter = 0.45)))
)

scale <- with(usage, 6e5 * exp(-6 * (starts - 0.033) - 1.5 * (cold - 0.36) + 0.35 * log(annual / 17000)))
lifetime <- rweibull(cars, 1.35, scale)
last_seen <- usage$annual * runif(cars, 0.5, 3)

fleet <- data.frame(mileage = ceiling(pmin(lifetime, last_seen)), failed = as.integer(lifetime <= last_seen), usage)
save(fleet, file = "data/fleet.rda", compress = "xz", version = 2)
