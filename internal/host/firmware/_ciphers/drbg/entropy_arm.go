package drbg

// Only FIPS mode calls this. Go's own version declares a buffer of 32 MiB, which costs a process nothing until
// it is used, but which a kernel would clear at each boot and never have back.
func getEntropy() *[SeedSize]byte { panic("Kyu's kernels have no FIPS 140 mode") }
