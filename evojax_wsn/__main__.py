"""`python -m evojax_wsn` is the `evojax-wsn` command."""

from evojax_wsn.cli import main

main()
