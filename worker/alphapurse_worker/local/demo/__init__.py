"""The whole product on one machine, for as long as one file takes."""
