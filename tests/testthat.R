library(testthat)
library(localsurv)

test_check("localsurv")
