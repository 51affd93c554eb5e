/* The pretend camera behind the producer: its registers, its pictures and its faults. */
#pragma once
#include "gentl.h"

/* Each register is 8 bytes at 8 times its number; camera.xml names them. */
enum {
    WIDTH, HEIGHT, OFFSET_X, OFFSET_Y, BINNING_X, BINNING_Y, PIXEL_FORMAT, SENSOR_WIDTH, SENSOR_HEIGHT,
    PAYLOAD_SIZE, CONTINUOUS, RUNNING, LOCKED, TRIGGER_MODE, TRIGGER_SOURCE, TRIGGER_SOFTWARE, EXPOSURE_AUTO,
    EXPOSURE_US, GAIN_DB, FRAME_RATE, FRAME_RATE_ENABLE, FIXED_BINNING, TRIGGER_LOCKS, REGISTERS,
};
#define XML_ADDRESS 0x10000

/* One attempt to send a frame. */
typedef struct {
    uint64_t id, time_ns; /* by the camera's clock */
    size_t filled;
    bool incomplete;
} Exposure;

/* The value that faults.txt gives to a name, or 0. See README.md. */
int64_t fault(const char *name);
void reread_faults(void);
uint64_t now_ns(void);

bool camera_power_on(void);
void camera_power_off(void);
int64_t camera_register(int number);
uint32_t camera_format(void); /* by the standard's number, whatever the camera calls it */
size_t camera_xml_size(void);
int32_t camera_read(uint64_t address, void *out, size_t size);
int32_t camera_write(uint64_t address, const void *in, size_t size);

/* When the next frame is made; UINT64_MAX if none is on its way. */
uint64_t camera_due_ns(void);
/* Make that frame in `memory`, which is null if the host has no room. False if it does not reach the host. */
bool camera_expose(uint8_t *memory, Exposure *exposure);

/* packing.c: one pixel at a time, on purpose unlike the decoder under test. */
size_t pixel_bits(uint32_t format);
void put_pixel(uint8_t *row, size_t position, uint32_t format, uint32_t value);
