# Serves a user's function to r.py. Requests are binary, on standard input. Each reply is a line of
# standard output that starts with a mark, which sets it apart from whatever the function prints.
local(envir = new.env(parent = baseenv()), {
  input <- file("stdin", "rb")

  read_text <- function() {
    size <- readBin(input, "integer")
    if (!length(size)) quit(save = "no")
    text <- rawToChar(readBin(input, "raw", size))
    Encoding(text) <- "UTF-8"
    text
  }

  reply <- function(...) {
    while (sink.number()) sink()
    fields <- gsub("[\t\r\n]+", " ", enc2utf8(c(...)))
    writeLines(paste(c("\036simstudy", fields), collapse = "\t"), useBytes = TRUE)
  }

  finish <- function() {
    reply("end")
    flush(stdout())
  }

  guarded <- function(action) {
    tryCatch(
      withCallingHandlers(action, warning = function(condition) {
        reply("warning", conditionMessage(condition))
        tryInvokeRestart("muffleWarning")
      }),
      error = function(condition) reply("error", conditionMessage(condition))
    )
  }

  send <- function(result) {
    if (is.null(names(result)) || !all(nzchar(names(result)))) {
      return(reply("contract", "the function must return a named list, as list(auc = 0.8)"))
    }
    for (name in names(result)) {
      value <- unlist(result[[name]])
      if (is.null(value)) value <- NA
      if (!is.numeric(value) && !is.logical(value)) {
        return(reply("contract", paste(name, "must be a number, not", class(value)[1])))
      }
      fields <- if (is.null(names(value))) "" else sub("[.].*", "", names(value))
      numbers <- as.double(value)
      reply("value", name, rbind(fields, ifelse(is.na(numbers), "nan", sprintf("%.17g", numbers))))
    }
  }

  text <- read_text()
  name <- read_text()
  guarded({
    eval(parse(text = text, encoding = "UTF-8"), globalenv())
    method <- get0(name, globalenv(), mode = "function")
    if (is.null(method)) stop("it has no function ", name)
    arguments <- names(formals(method))
    if (length(arguments) < 4 && !"..." %in% arguments) {
      stop("the function must take marker, reference, pi0 and pi1")
    }
    for (argument in arguments) reply("argument", argument)
  })
  kinds <- RNGkind()
  finish()

  repeat {
    options <- eval(parse(text = read_text(), encoding = "UTF-8"), baseenv())
    size <- readBin(input, "integer")
    seed <- readBin(input, "integer")
    reference <- readBin(input, "integer", size)
    diseased <- readBin(input, "integer", size)
    marker <- readBin(input, "double", size)
    pi0 <- readBin(input, "double")
    pi1 <- readBin(input, "double")
    if ("diseased" %in% arguments && diseased[1] >= 0) options$diseased <- diseased == 1
    set.seed(seed, kinds[1], kinds[2], kinds[3])
    guarded(send(do.call(method, c(alist(marker, reference, pi0, pi1), options))))
    finish()
  }
})
