# Ordinary kriging from 100 neighbours, with the best of gstat's default variogram fits. Prints the seconds taken.
# Arguments: a CSV of x, y and value; a CSV of x and y to predict at; the CSV to write the mean and variance to.
suppressMessages({ library(sp); library(gstat) })
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
places <- read.csv(arguments[2])
coordinates(data) <- ~x + y
coordinates(places) <- ~x + y
set.seed(1)
seconds <- system.time({
  some <- data[sample(nrow(data), min(nrow(data), 20000)), ]  # the variogram's cost grows as the square
  model <- fit.variogram(variogram(value ~ 1, some), vgm(NA, c("Exp", "Sph"), NA, NA))
  kriged <- krige(value ~ 1, data, places, model, nmax = 100, debug.level = 0)
})
write.csv(kriged@data, arguments[3], row.names = FALSE)
cat(seconds[["elapsed"]], "\n")
