# Run from the project's root. Prints a line "name: values" for each figure.
suppressMessages({library(systemfit); library(nlme); library(sandwich); library(lmtest); library(plm)})
show <- function(name, values) cat(name, ": ", paste(sprintf("%.12g", values), collapse = " "), "\n", sep = "")
figures <- function(name, table) {
  show(paste(name, "se"), table[, 2])
  show(paste(name, "p"), table[, 4])
}
data <- function(name) read.csv(file.path("python/truesize/datasets", paste0(name, ".csv")))

kmenta <- data("kmenta")
plain <- list(a = q ~ d + f + trend, b = p ~ d)
figures("lm", rbind(coef(summary(lm(plain$a, kmenta))), coef(summary(lm(plain$b, kmenta)))))
for (divisor in c("geomean", "noDfCor")) {
  sur <- function(...) coef(summary(systemfit(plain, "SUR", data = kmenta, methodResidCov = divisor, ...)))
  figures(paste("systemfit", divisor), sur())
  figures(paste("systemfit restricted", divisor), sur(restrict.matrix = "a_d = b_d"))
}
figures("systemfit iterated", sur(maxiter = 1000, tol = 1e-12))
figures("systemfit free", sur(restrict.matrix = "a_d = b_d", residCovRestricted = FALSE))

market <- list(q ~ p + d, q ~ p + f + trend)
instrumented <- function(...) coef(summary(systemfit(market, inst = ~ d + f + trend, data = kmenta, ...)))
figures("systemfit 2sls", instrumented(method = "2SLS"))
figures("systemfit 3sls", instrumented(method = "3SLS", methodResidCov = "noDfCor"))

model <- lm(q ~ p + d, kmenta)
figures("newey", coeftest(model, NeweyWest(model, lag = 2, prewhite = FALSE, adjust = TRUE)))
figures("hc1", coeftest(model, vcovHC(model, "HC1")))

grunfeld <- data("grunfeld")
three <- subset(grunfeld, firm %in% c("Chrysler", "IBM", "Westinghouse"))
ml <- function(data, ...) {
  control <- glsControl(opt = "optim", msTol = 1e-15, msMaxIter = 1000)
  summary(gls(invest ~ value + capital, data, method = "ML", control = control, ...))$tTable
}
figures("nlme ar1", ml(subset(three, firm == "IBM"), correlation = corAR1()))
figures("nlme groups", ml(three, weights = varIdent(form = ~ 1 | firm)))
figures("nlme exp", ml(three, weights = varExp(form = ~ log(value))))

ragged <- subset(three, !(firm == "IBM" & year < 1939))
pooled <- plm(invest ~ value + capital, ragged, index = c("firm", "year"), model = "pooling")
figures("plm", coeftest(pooled, vcovBK(pooled, cluster = "time")))
