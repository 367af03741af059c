package emulator

import "os"

// minCardSize is the smallest card that QEMU presents as one of high capacity, which is what Kyu takes.
const minCardSize = 4 << 30

// MakeCard readies a file to be the Armory's card, and makes a blank one if it is missing.
// It adds a hole to the end until QEMU will take it for an SD card, whose size is a power of two.
func MakeCard(name string) error {
	file, err := os.OpenFile(name, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	size := int64(minCardSize)
	for size < info.Size() {
		size *= 2
	}
	return file.Truncate(size)
}
