// A plugin for QEMU 7 and 8 that counts the guest's instructions by their address:
//
//	-plugin count.so,to=FILE
//
// FILE is an array of 64-bit counters, which can be read while the machine runs. Each block of instructions adds its
// length to the counter at the offset 2 * (address % 32 MiB), unless it runs for the rig's model of the hardware:
// those add to the last counter. The standard library and the runtime run for whichever other code ran last.
#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

// Debian has no header for these.
struct qemu_plugin_tb;
struct qemu_plugin_insn *qemu_plugin_tb_get_insn(const struct qemu_plugin_tb *, size_t index);
const char *qemu_plugin_insn_symbol(const struct qemu_plugin_insn *);
uint64_t qemu_plugin_tb_vaddr(const struct qemu_plugin_tb *);
size_t qemu_plugin_tb_n_insns(const struct qemu_plugin_tb *);
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, void (*)(uint64_t, struct qemu_plugin_tb *));
void qemu_plugin_register_vcpu_tb_exec_cb(struct qemu_plugin_tb *, void (*)(unsigned, void *), int flags, void *data);

int qemu_plugin_version = 1;

enum { span = 32 << 20, last = span / 4 - 1 };
static uint64_t *counters;
static bool for_model;

struct block {
	size_t counter, length;
	enum { shared, kernel, model } owner;
};

static void executed(unsigned processor, void *data) {
	struct block *b = data;
	if (b->owner != shared)
		for_model = b->owner == model;
	counters[for_model ? last : b->counter] += b->length;
}

static void translated(uint64_t id, struct qemu_plugin_tb *tb) {
	const char *name = qemu_plugin_insn_symbol(qemu_plugin_tb_get_insn(tb, 0)) ?: "";
	struct block *b = malloc(sizeof *b);
	*b = (struct block){qemu_plugin_tb_vaddr(tb) % span / 4, qemu_plugin_tb_n_insns(tb), shared};
	if (strncmp(name, "main.", 5) == 0 || strstr(name, "/usbrig") || strstr(name, "/semihost."))
		b->owner = model;
	else if (strstr(name, "kyu-os/") || strstr(name, "gvisor.dev/") || strstr(name, "golang.org/"))
		b->owner = kernel;
	qemu_plugin_register_vcpu_tb_exec_cb(tb, executed, 0, b);
}

int qemu_plugin_install(uint64_t id, const void *info, int argc, char **argv) {
	int file = argc == 1 ? open(argv[0] + strlen("to="), O_RDWR | O_CREAT | O_TRUNC, 0666) : -1;
	if (file < 0 || ftruncate(file, 2 * span) < 0)
		return 1;
	counters = mmap(0, 2 * span, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
	qemu_plugin_register_vcpu_tb_trans_cb(id, translated);
	return counters == MAP_FAILED;
}
