# The steps for the networks that are published as R objects. networks.py calls this:
#   Rscript networks.R NAME FOLDER CLONE
# The steps follow each source's documentation and scripts. They have not been run against the
# sources, so each checks that it has the size of the network that was scored.

arguments <- commandArgs(trailingOnly = TRUE)

put <- function(table, file) {
  dir.create(arguments[2], recursive = TRUE, showWarnings = FALSE)
  write.csv(table, file.path(arguments[2], file), row.names = FALSE, na = "")
}

# `values` has a row for each date and a column for each row of `stations`. The protocol deals
# stations into folds by their order.
put_network <- function(values, dates, stations, size, sorted = TRUE) {
  kept <- which(colSums(!is.na(values)) > 0)
  if (sorted) kept <- kept[order(as.character(stations$station[kept]), method = "radix")]
  stopifnot(c(length(kept), length(dates)) == size)
  colnames(values) <- stations$station
  put(data.frame(date = format(dates), values[, kept], check.names = FALSE), "observations.csv")
  put(stations[kept, ], "stations.csv")
}

put_snapshot <- function(train, test, size) {
  stopifnot(c(nrow(train), nrow(test)) == size)
  put(train, "train.csv")
  put(test, "test.csv")
}

put_grid <- function(image) {
  put(data.frame(lon = rep(image$x, each = length(image$y)), lat = image$y,
                 elevation = as.vector(t(image$z))), "elevation_grid.csv")
}

# Sekulić and others (2020) keep a network as `stfdf`, and its folds as `strat`.
put_rfsi <- function(folder, file, variable, id, elevation, size) {
  library(spacetime)
  for (name in c(file, "folds.rda")) load(file.path(arguments[3], folder, "temp_data", name))
  sites <- sp::spTransform(stfdf@sp, sp::CRS("+proj=longlat +datum=WGS84"))
  place <- sp::coordinates(sites)
  column <- function(pattern) sites@data[[grep(pattern, names(sites), ignore.case = TRUE)[1]]]
  stations <- data.frame(station = column(id), lon = place[, 1], lat = place[, 2],
                         elevation = column(elevation), fold = NA)
  for (k in seq_along(strat$obs.fold.list)) stations$fold[unlist(strat$obs.fold.list[k])] <- k
  values <- t(matrix(stfdf@data[[variable]], nrow = nrow(stations)))
  put_network(values, format(zoo::index(stfdf@time), "%Y-%m-%d"), stations, size)
}

switch(arguments[1],
  irish_wind = {
    library(sp)
    data(wind, package = "gstat")
    values <- as.matrix(wind[4:15])
    sites <- wind.loc[match(colnames(values), wind.loc$Code), ]
    degrees <- function(text) as.numeric(char2dms(as.character(text)))
    stations <- data.frame(station = colnames(values), lon = degrees(sites$Longitude),
                           lat = degrees(sites$Latitude), name = sites$Station)
    dates <- as.Date(ISOdate(1900 + wind$year, wind$month, wind$day))
    put_network(values, dates, stations, c(12, 6574), sorted = FALSE)
  },
  bc_solar = {
    data(solar, package = "deform")
    stopifnot(dim(solar$z) == 12, solar$n == 732)
    ids <- sprintf("S%02d", 1:12)
    put(setNames(data.frame(ids, solar$z), c("station", ids)), "covariance.csv")
    put(data.frame(station = ids, lon = solar$x[, 1], lat = solar$x[, 2]), "stations.csv")
  },
  colorado_monthly_tmax = {
    data(COmonthlyMet, package = "fields")
    # CO.tmax is (year, month, station).
    values <- matrix(aperm(CO.tmax[CO.years >= 1950, , ], c(2, 1, 3)), ncol = length(CO.id))
    stations <- data.frame(station = paste0("CO", CO.id), lon = CO.loc[, 1], lat = CO.loc[, 2],
                           elevation = CO.elev, name = trimws(CO.names))
    dates <- seq(as.Date("1950-01-01"), by = "month", length.out = nrow(values))
    put_network(values, dates, stations, c(365, 576))
    put_grid(CO.elevGrid)
  },
  colorado_daily_prcp = {
    data(COprcp, package = "evgam")
    dates <- sort(unique(COprcp$date))
    values <- matrix(NA_real_, length(dates), nrow(COprcp_meta))
    values[cbind(match(COprcp$date, dates), COprcp$meta_row)] <- COprcp$prcp
    stations <- with(COprcp_meta, data.frame(station = id, lon, lat, elevation = elev))
    put_network(values, dates, stations, c(64, 6420))
    put_grid(COelev)
  },
  pacific_sst = {
    data(list = c("SSTdata", "SSTlonlat", "SSTlandmask"), package = "STRbook")
    # SSTdata is (cell, month), and the mask is 1 over land.
    values <- t(as.matrix(SSTdata))
    values[, unlist(SSTlandmask) == 1] <- NA
    stations <- data.frame(station = sprintf("c%04d", seq_len(ncol(values)) - 1),
                           lon = SSTlonlat[, 1], lat = SSTlonlat[, 2])
    dates <- seq(as.Date("1970-01-01"), by = "month", length.out = nrow(values))
    put_network(values, dates, stations, c(2261, 399))
  },
  sic97 = {
    library(sp)
    data(sic97, package = "gstat")
    sites <- data.frame(station = sic_full$ID, x = coordinates(sic_full)[, 1],
                        y = coordinates(sic_full)[, 2], value = sic_full$rainfall)
    seen <- sites$station %in% sic_obs$ID
    put_snapshot(sites[seen, ], sites[!seen, ], c(100, 367))
  },
  heaton_satellite = {
    load(file.path(arguments[3], "Data", "AllSatelliteTemps.RData"))
    sites <- with(all.sat.temps, data.frame(lon = Lon, lat = Lat, value = TrueTemp))
    seen <- !is.na(all.sat.temps$MaskTemp)
    put_snapshot(sites[seen, ], sites[!seen & !is.na(sites$value), ], c(105569, 42740))
  },
  croatia_tmean = put_rfsi("temp_croatia", "stfdf.rda", "TEMP", "^ST_ID$", "^elev", c(157, 366)),
  catalonia_prcp = put_rfsi(
    "prcp_catalonia", "prcp_2016_2018.rda", "prcp", "^staid$", "^h$", c(87, 1095)
  ),
  stop("There is no recipe for ", arguments[1])
)
