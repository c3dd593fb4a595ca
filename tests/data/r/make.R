# Writes the files in this folder. It needs the packages haven, data.table and bit64.
clean <- data.frame(
  id = 1:4, wage = c(1234.5, 310.25, NA, 2500), job_duration = c(3L, 5L, 12L, 1L),
  town = c("Z\u00fcrich", "Gen\u00e8ve", "St Gallen", "Z\u00fcrich")
)
saveRDS(clean, "gzip.rds")
saveRDS(data.table::as.data.table(clean), "table_xz.rds", compress = "xz")
saveRDS(clean, "ascii_2.rds", ascii = TRUE, version = 2)
fit <- lm(wage ~ id, clean)
twice <- compiler::cmpfun(function(x) 2 * x)
delayedAssign("promise", file.create("evaluated"))
save(promise, file = "promise.RData", eval.promises = FALSE)
save(fit, twice, clean, file = "one.RData", compress = "bzip2")
men <- clean[1:2, ]
women <- clean[3:4, ]
save(men, women, file = "two.rda")
saveRDS(twice, "function.rds")
saveRDS(data.frame(id = 1:2000000000), "long.rds")

kinds <- data.frame(
  whole = c(1L, NA, 3L), flag = c(TRUE, NA, FALSE),
  grade = factor(c("low", NA, "high"), c("low", "high"), ordered = TRUE),
  code = as.character(c(1, NA, 2.5)),
  word = c(iconv("caf\u00e9", "UTF-8", "latin1"), NA, "NA"),
  day = as.Date(c("1959-12-31", NA, "2020-02-29")),
  moment = as.POSIXct(c("2020-01-01 00:30", NA, "2020-07-01 00:30"), tz = "Europe/Berlin"),
  spell = as.difftime(c(1.5, NA, 3), units = "weeks"),
  big = bit64::as.integer64(c("9007199254740993", NA, "-1")),
  row.names = c("ann", "bo", "cy")
)
kinds$destination <- haven::labelled(c(1, 2, 1), c(job = 1, unemployment = 2))
kinds$wage <- haven::labelled_spss(c(300, -1, 9998), na_values = -1, na_range = c(9990, Inf))
kinds$scaled <- scale(c(1, 2, 3))
kinds$nested <- list(1, 2:3, "a")
saveRDS(kinds, "kinds.rds")
saveRDS(data.frame(town = "\xcc\xee\xf1\xea\xe2\xe0"), "cp1251.rds", version = 2)
