/* An RTL2832U with an R820T tuner, as libusb shows it. For LD_PRELOAD under the real librtlsdr.
 *
 * It samples at 2.048 MS/s in real time. Every four samples are a `struct stamp` that tells when
 * they were taken and how the tuner stood. Files in the working folder bring faults on:
 * `unplugged` for as long as it is there, and `drop` to lose one block. A handle that was open
 * during an unplugging stays dead. With a file `blog_v4`, the dongle is an RTL-SDR Blog V4.
 */
#include <libusb-1.0/libusb.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { RATE_HZ = 2048000, I2C_BLOCK = 6, R820T = 0x34, R828D = 0x74, MAX_QUEUED = 64, HISTORY = 4096 };

struct stamp { uint32_t index; uint16_t oscillator_100khz; uint8_t lna, spare; };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static uint8_t registers[256];
static struct stamp history[HISTORY]; /* the tuner's states, each from its index on */
static unsigned newest, current;
static struct libusb_transfer *queue[MAX_QUEUED];
static int queued;
static uint64_t next_index;
static char dongle;
static int was_unplugged;

static int unplugged(void) { return access("unplugged", F_OK) == 0; }
static int handle_is_dead(void) { return was_unplugged |= unplugged(); }
static int is_v4(void) { return access("blog_v4", F_OK) == 0; }

static uint64_t index_now(void) {
    static time_t first_s;
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    if (!first_s) first_s = now.tv_sec;
    return (uint64_t)(now.tv_sec - first_s) * RATE_HZ + now.tv_nsec * (int64_t)RATE_HZ / 1000000000;
}

static void write_tuner(const unsigned char *data, int length) {
    pthread_mutex_lock(&lock);
    for (int at = 1; at < length; at++) registers[(data[0] + at - 1) & 0xff] = data[at];
    double whole = 4 * (registers[0x14] & 0x3f) + (registers[0x14] >> 6) + 13;
    double fraction = (registers[0x16] << 8 | registers[0x15]) / 65536.0;
    double oscillator = 2 * 288 * (whole + fraction) / (2 << (registers[0x10] >> 5));
    history[++newest % HISTORY] = (struct stamp){index_now(), oscillator, registers[5] & 0x1f, 0};
    pthread_mutex_unlock(&lock);
}

int libusb_control_transfer(libusb_device_handle *handle, uint8_t type, uint8_t request,
                            uint16_t value, uint16_t index, unsigned char *data, uint16_t length,
                            unsigned timeout) {
    static const unsigned char found_and_locked[] = {0x69, 0, 0x02, 0, 0x84};
    int is_tuner = index >> 8 == I2C_BLOCK && value == (is_v4() ? R828D : R820T);
    if (handle_is_dead()) return LIBUSB_ERROR_NO_DEVICE;
    if (type & LIBUSB_ENDPOINT_IN) {
        memset(data, 0, length);
        if (is_tuner) memcpy(data, found_and_locked, length < 5 ? length : 5);
    } else if (is_tuner) {
        write_tuner(data, length);
    }
    return length;
}

static void fill(struct libusb_transfer *transfer) {
    if (unlink("drop") == 0) next_index += transfer->length / 2;
    while (index_now() < next_index + transfer->length / 2) usleep(500);
    pthread_mutex_lock(&lock);
    for (int at = 0; at < transfer->length; at += sizeof(struct stamp), next_index += 4) {
        while (current != newest && history[(current + 1) % HISTORY].index <= next_index) current++;
        struct stamp stamp = history[current % HISTORY];
        stamp.index = next_index;
        memcpy(transfer->buffer + at, &stamp, sizeof stamp);
    }
    pthread_mutex_unlock(&lock);
    transfer->actual_length = transfer->length;
}

int libusb_submit_transfer(struct libusb_transfer *transfer) {
    if (!queued) next_index = index_now() & ~3ull;
    transfer->status = LIBUSB_TRANSFER_COMPLETED;
    queue[queued++] = transfer;
    return 0;
}

int libusb_cancel_transfer(struct libusb_transfer *transfer) {
    for (int at = 0; at < queued; at++)
        if (queue[at] == transfer) return transfer->status = LIBUSB_TRANSFER_CANCELLED, 0;
    return LIBUSB_ERROR_NOT_FOUND;
}

int libusb_handle_events_timeout_completed(libusb_context *context, struct timeval *wait, int *done) {
    if (!queued) return usleep(1000), 0;
    struct libusb_transfer *transfer = queue[0];
    memmove(queue, queue + 1, --queued * sizeof *queue);
    if (transfer->status == LIBUSB_TRANSFER_COMPLETED) {
        if (handle_is_dead()) transfer->status = LIBUSB_TRANSFER_NO_DEVICE;
        else fill(transfer);
    }
    transfer->callback(transfer);
    return 0;
}

void libusb_free_transfer(struct libusb_transfer *transfer) { queued = 0, free(transfer); }
struct libusb_transfer *libusb_alloc_transfer(int n) { return calloc(1, sizeof **queue); }

ssize_t libusb_get_device_list(libusb_context *context, libusb_device ***list) {
    static libusb_device *devices[] = {(libusb_device *)&dongle, NULL};
    int gone = unplugged();
    *list = devices + gone;
    return !gone;
}

int libusb_get_device_descriptor(libusb_device *device, struct libusb_device_descriptor *out) {
    *out = (struct libusb_device_descriptor){
        .idVendor = 0x0bda, .idProduct = 0x2838, .iManufacturer = 1, .iProduct = 2};
    return 0;
}

int libusb_get_string_descriptor_ascii(libusb_device_handle *h, uint8_t i, unsigned char *out, int n) {
    static const char *v4[] = {"mock", "RTLSDRBlog", "Blog V4"};
    return strlen(strcpy((char *)out, v4[is_v4() ? i : 0]));
}

int libusb_open(libusb_device *device, libusb_device_handle **out) {
    return was_unplugged = 0, *out = (void *)&dongle, 0;
}

libusb_device *libusb_get_device(libusb_device_handle *handle) { return (void *)&dongle; }
int libusb_init(libusb_context **context) { return 0; }
int libusb_kernel_driver_active(libusb_device_handle *handle, int interface) { return 0; }
int libusb_claim_interface(libusb_device_handle *handle, int interface) { return 0; }
int libusb_release_interface(libusb_device_handle *handle, int interface) { return 0; }
int libusb_reset_device(libusb_device_handle *handle) { return 0; }
unsigned char *libusb_dev_mem_alloc(libusb_device_handle *handle, size_t size) { return NULL; }
void libusb_free_device_list(libusb_device **list, int unref) {}
void libusb_close(libusb_device_handle *handle) {}
void libusb_exit(libusb_context *context) {}
