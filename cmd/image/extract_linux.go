package main

import "syscall"

// largeFile lets a 32-bit host write past 2 GiB in a file that an os.Root opened.
const largeFile = syscall.O_LARGEFILE
