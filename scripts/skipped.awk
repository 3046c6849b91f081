# Sums up a log of `cargo test`: how many tests ran, and how many were skipped for each reason.

/^test result: ok/ { passed += $4; ignored += $8 }

# A test that lacks something says `skipped NAME: REASON`, and passes.
match($0, /skipped [a-z0-9_: ]+: /) {
  name = substr($0, RSTART, RLENGTH)
  if (!seen[name]++) { reasons[substr($0, RSTART + RLENGTH)]++; skipped++ }
}

END {
  printf "%d tests passed, and %d were skipped:\n", passed - skipped, skipped + ignored
  printf "%5d  are slow, or helpers of other tests: `make test-long` runs them\n", ignored
  for (reason in reasons) printf "%5d  %s\n", reasons[reason], reason
}
