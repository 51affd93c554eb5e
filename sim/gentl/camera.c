#define _GNU_SOURCE
#include "camera.h"

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static union { int64_t whole; double real; } reg[REGISTERS];
static char *xml, *images, *faults;
static size_t xml_size, header_size, image_size, image_count;
static uint64_t made, due_ns, software_pulses;

uint64_t now_ns(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec * UINT64_C(1000000000) + t.tv_nsec;
}

/* A file in this library's folder, so that each copy of the library is a camera of its own. */
static char *read_beside(const char *name, size_t *size) {
    Dl_info self;
    char path[4096];
    dladdr(reg, &self);
    int folder = strrchr(self.dli_fname, '/') - self.dli_fname;
    snprintf(path, sizeof path, "%.*s/%s", folder, self.dli_fname, name);
    FILE *file = fopen(path, "rb");
    if (!file) return NULL;
    fseek(file, 0, SEEK_END);
    *size = ftell(file);
    rewind(file);
    char *content = calloc(*size + 1, 1);
    *size = fread(content, 1, *size, file);
    fclose(file);
    return content;
}

void reread_faults(void) {
    size_t size;
    free(faults);
    faults = read_beside("faults.txt", &size);
}

int64_t fault(const char *name) {
    char key[64];
    long long value;
    int used;
    for (const char *at = faults; at && sscanf(at, "%63s %lld%n", key, &value, &used) == 2; at += used)
        if (!strcmp(key, name)) return value;
    return 0;
}

static bool every(const char *name) { return fault(name) && made % fault(name) == 0; }

/* Each entry of PixelFormat keeps only the lower half of its number. */
static void renumber_formats(void) {
    for (char *at = xml; (at = strstr(at, "<Value>0x0")); at++) memcpy(at + strlen("<Value>0x"), "0000", 4);
}

uint32_t camera_format(void) {
    static const uint32_t standard[] = {0x01080001, 0x01100003, 0x01100005, 0x01100007, 0x010C0006, 0x010C0047};
    for (size_t k = 0; k < sizeof standard / sizeof *standard; k++)
        if ((standard[k] & 0xFFFF) == reg[PIXEL_FORMAT].whole) return standard[k];
    return reg[PIXEL_FORMAT].whole;
}

static uint64_t period_ns(void) { return 1e9 / (reg[FRAME_RATE_ENABLE].whole ? reg[FRAME_RATE].real : 25); }

bool camera_power_on(void) {
    size_t size;
    int width, height, header = 0;
    camera_power_off();
    xml = read_beside("camera.xml", &xml_size);
    images = read_beside("frames.pgm", &size);
    if (!xml || !images) return false;
    if (sscanf(images, "P5 %d %d 65535%n", &width, &height, &header) != 2 || !header) return false;
    header_size = header + 1;
    image_size = header_size + (size_t)2 * width * height;
    image_count = size / image_size;
    memset(reg, 0, sizeof reg);
    reg[OFFSET_X].whole = fault("left_offset_x");
    reg[SENSOR_WIDTH].whole = width;
    reg[WIDTH].whole = width - reg[OFFSET_X].whole;
    reg[SENSOR_HEIGHT].whole = reg[HEIGHT].whole = height;
    reg[BINNING_X].whole = reg[BINNING_Y].whole = 1;
    reg[PIXEL_FORMAT].whole = fault("own_formats") ? 0x0007 : 0x01100007; /* Mono16 */
    reg[RUNNING].whole = reg[LOCKED].whole = fault("left_running");
    reg[FIXED_BINNING].whole = fault("fixed_binning");
    reg[TRIGGER_MODE].whole = reg[TRIGGER_LOCKS].whole = fault("trigger_locks");
    reg[FRAME_RATE_ENABLE].whole = !fault("rate_switch_off");
    if (fault("own_formats")) renumber_formats();
    reg[EXPOSURE_US].real = 1000;
    reg[FRAME_RATE].real = 25;
    return image_count > 0; /* and in single-frame mode, as a viewer program may leave it */
}

void camera_power_off(void) {
    free(xml);
    free(images);
    free(faults);
    xml = images = faults = NULL;
    reread_faults();
}

static size_t bytes_for(size_t pixels) { return (pixels * pixel_bits(camera_format()) + 7) / 8; }

static size_t image_end(void) {
    size_t width = reg[WIDTH].whole, height = reg[HEIGHT].whole, padding = fault("padding");
    return fault("image_offset") + (padding ? (bytes_for(width) + padding) * height : bytes_for(width * height));
}

int64_t camera_register(int number) {
    return number == PAYLOAD_SIZE ? (int64_t)image_end() + fault("trailer") : reg[number].whole;
}

size_t camera_xml_size(void) { return xml_size; }

static bool is_register(uint64_t address, size_t size) { return size == 8 && address % 8 == 0 && address / 8 < REGISTERS; }

int32_t camera_read(uint64_t address, void *out, size_t size) {
    if (address >= XML_ADDRESS && address - XML_ADDRESS + size <= xml_size)
        memcpy(out, xml + (address - XML_ADDRESS), size);
    else if (is_register(address, size))
        memcpy(out, &(int64_t){camera_register(address / 8)}, 8);
    else
        return BAD_ADDRESS;
    return OK;
}

int32_t camera_write(uint64_t address, const void *in, size_t size) {
    if (!is_register(address, size)) return BAD_ADDRESS;
    int number = address / 8;
    if (number == LOCKED && reg[RUNNING].whole) return ACCESS_DENIED;
    if (number == GAIN_DB && fault("deaf_gain")) return OK;
    memcpy(&reg[number], in, 8);
    if (number == EXPOSURE_US && fault("row_us")) reg[number].real -= (int64_t)reg[number].real % fault("row_us");
    if (number == RUNNING) {
        made = software_pulses = 0;
        due_ns = now_ns() + period_ns();
    } else if (number == TRIGGER_SOFTWARE) {
        software_pulses++;
    } else if (number == BINNING_X) {
        reg[WIDTH].whole = reg[SENSOR_WIDTH].whole / reg[BINNING_X].whole;
        reg[OFFSET_X].whole = 0;
    } else if (number == BINNING_Y) {
        reg[HEIGHT].whole = reg[SENSOR_HEIGHT].whole / reg[BINNING_Y].whole;
        reg[OFFSET_Y].whole = 0;
    }
    return OK;
}

uint64_t camera_due_ns(void) {
    if (!reg[RUNNING].whole || (made && !reg[CONTINUOUS].whole)) return UINT64_MAX;
    uint64_t delay_ns = (made * 2654435761u >> 7) * made % (1000 * fault("jitter_us") + 1);
    if (!reg[TRIGGER_MODE].whole) return due_ns + delay_ns;
    return made < (reg[TRIGGER_SOURCE].whole ? software_pulses : (uint64_t)fault("pulses")) ? 0 : UINT64_MAX;
}

/* The mean over a bin. Exposure scales it, so that a test can see that setting arrive. */
static uint32_t sense(const uint8_t *image, int64_t x, int64_t y) {
    int64_t across = reg[BINNING_X].whole, down = reg[BINNING_Y].whole, sum = 0;
    for (int64_t v = y * down; v < (y + 1) * down; v++)
        for (int64_t u = x * across; u < (x + 1) * across; u++) {
            const uint8_t *pixel = image + 2 * (v * reg[SENSOR_WIDTH].whole + u);
            sum += pixel[0] << 8 | pixel[1];
        }
    return sum * (reg[EXPOSURE_US].real / 1000) / (across * down);
}

static void draw(uint8_t *memory, size_t number) {
    const uint8_t *image = (uint8_t *)images + (fault("frozen") ? 0 : number % image_count) * image_size + header_size;
    bool black = fault("black"), saturated = fault("saturated"), lamp_off = fault("lamp_off");
    size_t width = reg[WIDTH].whole, height = reg[HEIGHT].whole, padding = fault("padding");
    memset(memory, 0xA5, camera_register(PAYLOAD_SIZE));
    memory += fault("image_offset");
    if (!padding) memset(memory, 0, bytes_for(width * height));
    for (size_t y = 0; y < height; y++) {
        uint8_t *row = padding ? memset(memory + y * (bytes_for(width) + padding), 0, bytes_for(width)) : memory;
        for (size_t x = 0; x < width; x++) {
            uint32_t value = sense(image, reg[OFFSET_X].whole + x, reg[OFFSET_Y].whole + y);
            if (lamp_off) value = 90 + rand() % 10 + rand() % 10;
            if (black || saturated) value = black ? 0 : 4095;
            put_pixel(row, padding ? x : y * width + x, camera_format(), value);
        }
    }
}

static uint64_t on_own_clock(uint64_t time_ns, uint64_t number) {
    static uint64_t origin_ns;
    if (!number) origin_ns = 0;
    if (every("clock_reset_every")) origin_ns = time_ns;
    time_ns -= origin_ns;
    if (fault("clock_wrap_ms")) time_ns %= fault("clock_wrap_ms") * 1000000;
    if (fault("clock_slow_by")) time_ns /= fault("clock_slow_by");
    return fault("clock_zero") ? 0 : time_ns;
}

bool camera_expose(uint8_t *memory, Exposure *exposure) {
    uint64_t number = made++, id = fault("first_id") + number;
    uint64_t time_ns = reg[TRIGGER_MODE].whole ? now_ns() : due_ns;
    due_ns += period_ns();
    if (!memory || fault("unplugged") || fault("stalled") || every("drop_every")) return false;
    draw(memory, number);
    *exposure = (Exposure){
        .id = fault("short_ids") ? (id + 65534) % 65535 + 1 : id,
        .time_ns = on_own_clock(time_ns, number),
        .filled = every("short_every") ? image_end() / 2 : (size_t)camera_register(PAYLOAD_SIZE),
        .incomplete = every("incomplete_every"),
    };
    return true;
}
