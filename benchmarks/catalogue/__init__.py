"""Problems with known answers, which the drivers, the benchmarks and the tests share."""
