# Serve an R function as a model for kalinv to calibrate. Needs the jsonlite package.
#
#     source("kalinv.R")
#     kalinv_serve(function(parameters) list(height = parameters$speed * 1:3))
#
# The same file works with and without `persistent = true`.

.kalinv <- new.env()

# Answers kalinv's request, or each of its requests if the model is persistent.
#
# `model` takes a named list of parameters, and returns a named list of outputs or a
# `kalinv_answer`. A matrix is read row by row. An error fails the run with its message.
kalinv_serve <- function(model) {
  if (Sys.getenv("KALINV_PERSISTENT") == "1") .kalinv$serve_lines(model)
  else .kalinv$serve_once(model)
  invisible()
}

# The request being answered, as a list: seed, fidelity, previous_attempt, jacobian, ...
kalinv_request <- function() {
  if (is.null(.kalinv$request)) {
    if (!file.exists("input.json")) {
      stop("there is no input.json here: run this model with `kalinv check CONFIG`", call. = FALSE)
    }
    .kalinv$request <- jsonlite::read_json("input.json")
  }
  request <- .kalinv$request
  request$parameters <- lapply(request$parameters, as.numeric)
  request$jacobian <- isTRUE(request$jacobian)
  request
}

# Outputs with their derivatives. `jacobian[[output]][[parameter]]` has one entry for each
# value of the output: a vector for a scalar parameter, a matrix for a vector parameter.
kalinv_answer <- function(outputs, jacobian = NULL) {
  structure(list(outputs = outputs, jacobian = jacobian), class = "kalinv_answer")
}

.kalinv$serve_once <- function(model) {
  folder <- getwd()
  parameters <- kalinv_request()$parameters
  partial <- file.path(folder, "output.json.partial")
  writeLines(.kalinv$answer(model, parameters), partial, useBytes = TRUE)
  stopifnot(file.rename(partial, file.path(folder, "output.json")))
}

.kalinv$serve_lines <- function(model) {
  Sys.unsetenv("KALINV_PERSISTENT")
  requests <- file("stdin", open = "r")
  on.exit(close(requests))
  while (length(line <- readLines(requests, n = 1, encoding = "UTF-8")) > 0) {
    if (!nzchar(trimws(line))) next
    .kalinv$request <- jsonlite::parse_json(line)
    setwd(.kalinv$request$folder)
    sink("stdout.log", append = TRUE)
    answer <- .kalinv$answer(model, kalinv_request()$parameters)
    while (sink.number() > 0) sink()
    # sink() misses compiled code and children, which may have left half a line.
    writeLines(c("", answer), useBytes = TRUE)
    flush(stdout())
  }
}

# Calls the model, and returns one line of JSON.
.kalinv$answer <- function(model, parameters) {
  tryCatch(
    {
      answer <- model(parameters)
      if (!inherits(answer, "kalinv_answer")) answer <- kalinv_answer(answer)
      if (is.null(names(answer$outputs))) {
        stop("return the outputs by name, as in list(temperature = values)", call. = FALSE)
      }
      answer$outputs <- as.list(answer$outputs)
      .kalinv$json(Filter(Negate(is.null), unclass(answer)))
    },
    error = function(error) {
      message(as.character(error))
      .kalinv$json(list(error = conditionMessage(error)))
    }
  )
}

# jsonlite would round to 15 digits.
.kalinv$json <- function(x) {
  bracket <- function(items, open = "[", close = "]") {
    paste0(open, paste(items, collapse = ","), close)
  }
  if (is.list(x)) {
    items <- vapply(x, .kalinv$json, "")
    if (is.null(names(x))) return(bracket(items))
    return(bracket(paste0(vapply(names(x), .kalinv$json, ""), ":", items), "{", "}"))
  }
  if (is.character(x)) return(as.character(jsonlite::toJSON(x, auto_unbox = TRUE)))
  if (length(dim(x)) > 1) return(bracket(apply(x, 1, .kalinv$json)))
  digits <- sub("Inf", "Infinity", sprintf("%.16e", as.numeric(x)), fixed = TRUE)
  bracket(replace(digits, digits == "NA", "null"))
}
