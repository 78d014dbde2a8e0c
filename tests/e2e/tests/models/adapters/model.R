# The model that ../adapters.rs describes.
source(Sys.getenv("ADAPTER"))

kalinv_serve(function(p) {
  request <- kalinv_request()
  cat("chatter")
  y <- c(p$a, p$v)
  if (p$mode == 1) stop(c(request$previous_attempt, 'no "luck" \\ 100% \u00e9')[1])
  if (p$mode == 2) y[2:3] <- c(-Inf, NaN)
  if (p$mode == 3) get("absent", p)
  told <- c(request$seed, request$fidelity == "low", identical(request$experiment, "hot"))
  kalinv_answer(
    list(y = y, awkward = p$awkward, request = told),
    if (request$jacobian) list(y = list(a = c(1, 0, 0), v = rbind(0, diag(2))))
  )
})
