! Asks for a tighter tolerance, and for the log.
BEGIN BQP SPECIFICATIONS
  dual-accuracy-required         1.0D-10
  maximum-number-of-iterations   50
  print-level                    1
  exact-arcsearch-used           ON
  output-line-prefix             "qp: "
END
