"""One module a command, each with a function `command`. They import nothing heavy until they run."""

# Command -> module, in the order of `bittrue --help`.
COMMANDS = {
    "list": "listing",
    "info": "info",
    "reproduce": "reproduce",
}
