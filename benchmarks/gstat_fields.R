# Seconds for gstat's sequential Gaussian simulation with 30 neighbours.
# Arguments: a CSV of x, y and value; a CSV of the grid's x and y; the number of fields.
suppressMessages({ library(sp); library(gstat) })
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
grid <- read.csv(arguments[2])
coordinates(data) <- ~x + y
gridded(grid) <- ~x + y
model <- vgm(var(data$value), "Exp", 3000, nugget = 0.01 * var(data$value))
seconds <- system.time(
  krige(value ~ 1, data, grid, model, beta = mean(data$value), nmax = 30, nsim = as.integer(arguments[3]), debug.level = 0)
)
cat(seconds[["elapsed"]], "\n")
