// A Vulkan driver that passes everything on to REAL_DRIVER until a file named by FAULT_AFTER exists.
// Then, by FAULT, it loses the device or silently skips the commands of one submission.

#include <dlfcn.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { DEVICE_LOST = -4 };

typedef void *(*Lookup)(void *, const char *);

typedef struct {
    int type;
    const void *next;
    uint32_t waits;
    const void *wait_semaphores, *wait_stages;
    uint32_t command_buffer_count;
    const void *command_buffers;
    uint32_t signals;
    const void *signal_semaphores;
} Submission;

static Lookup real_device_lookup;
static int (*real_submit)(void *, uint32_t, const Submission *, uint64_t);
static int (*real_wait)(void *, const void *, uint64_t);

static void *real(const char *name) {
    return dlsym(dlopen(getenv("REAL_DRIVER"), RTLD_NOW), name);
}

static int is_due(const char *fault) {
    return !strcmp(getenv("FAULT"), fault) && !access(getenv("FAULT_AFTER"), F_OK);
}

static int submit(void *queue, uint32_t count, const Submission *all, uint64_t fence) {
    static int has_skipped;
    if (is_due("submit")) return DEVICE_LOST;
    if (count != 1 || has_skipped || !is_due("skip")) return real_submit(queue, count, all, fence);
    Submission empty = all[0];
    empty.command_buffer_count = 0;
    has_skipped = 1;
    return real_submit(queue, 1, &empty, fence);
}

static int wait_for(void *device, const void *semaphores, uint64_t timeout) {
    int result = real_wait(device, semaphores, timeout);
    return is_due("wait") ? DEVICE_LOST : result;
}

static void *device_lookup(void *device, const char *name) {
    void *found = real_device_lookup(device, name);
    if (found && !strcmp(name, "vkQueueSubmit")) return real_submit = found, submit;
    if (found && !strncmp(name, "vkWaitSemaphores", 16)) return real_wait = found, wait_for;
    return found;
}

void *vk_icdGetInstanceProcAddr(void *instance, const char *name) {
    void *found = ((Lookup)real("vk_icdGetInstanceProcAddr"))(instance, name);
    if (found && !strcmp(name, "vkGetDeviceProcAddr")) return real_device_lookup = found, device_lookup;
    return found;
}

int vk_icdNegotiateLoaderICDInterfaceVersion(uint32_t *version) {
    return ((int (*)(uint32_t *))real("vk_icdNegotiateLoaderICDInterfaceVersion"))(version);
}
