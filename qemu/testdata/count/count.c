// A plugin for QEMU 7 and 8 that counts the guest's instructions by their address:
//
//	-plugin count.so,to=FILE
//
// FILE is an array of 64-bit counters, which can be read while the machine runs. Each block of instructions adds its
// length to the counter at the offset 2 * (address % 32 MiB). Debian has no header for these functions.
#include <fcntl.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

struct qemu_plugin_tb;
uint64_t qemu_plugin_tb_vaddr(const struct qemu_plugin_tb *);
size_t qemu_plugin_tb_n_insns(const struct qemu_plugin_tb *);
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, void (*)(uint64_t, struct qemu_plugin_tb *));
void qemu_plugin_register_vcpu_tb_exec_inline(struct qemu_plugin_tb *, int operation, void *counter, uint64_t amount);

int qemu_plugin_version = 1;

enum { span = 32 << 20, add = 0 };
static uint64_t *counters;

static void translated(uint64_t id, struct qemu_plugin_tb *block) {
	uint64_t *counter = &counters[qemu_plugin_tb_vaddr(block) % span / 4];
	qemu_plugin_register_vcpu_tb_exec_inline(block, add, counter, qemu_plugin_tb_n_insns(block));
}

int qemu_plugin_install(uint64_t id, const void *info, int argc, char **argv) {
	int file = argc == 1 ? open(argv[0] + strlen("to="), O_RDWR | O_CREAT | O_TRUNC, 0666) : -1;
	if (file < 0 || ftruncate(file, 2 * span) < 0)
		return 1;
	counters = mmap(0, 2 * span, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
	qemu_plugin_register_vcpu_tb_trans_cb(id, translated);
	return counters == MAP_FAILED;
}
