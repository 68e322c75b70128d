"""The four papers' methods, as published, with GPEME, which TASEA extends."""
