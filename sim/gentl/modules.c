/* The library, one system, one interface, one device and their ports. */
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "camera.h"

/* A handle is the address of its module's name. */
static char system_[] = "system", interface[] = "interface", device[] = "device", remote[] = "remote";
static bool device_open;

int32_t answer(ANSWER, int32_t its_type, const void *value, size_t its_size) {
    if (out && *size < its_size) return TOO_SMALL;
    if (out) memcpy(out, value, its_size);
    if (type) *type = its_type;
    *size = its_size;
    return OK;
}

int32_t answer_text(ANSWER, const char *text) { return answer(type, out, size, STRING, text, strlen(text) + 1); }

static bool plugged_in(void) {
    reread_faults();
    return !fault("unplugged");
}

EXPORT GCInitLib(void) { return reread_faults(), OK; }
EXPORT GCCloseLib(void) { return camera_power_off(), OK; }

EXPORT GCGetLastError(int32_t *code, char *out, size_t *size) {
    *code = fault("unplugged") ? IO_ERROR : OK;
    if (fault("gbk_errors")) return answer_text(NULL, out, size, "\xb4\xed\xce\xf3");
    return answer_text(NULL, out, size, fault("unplugged") ? "the cable is out" : "");
}

EXPORT GCGetInfo(int32_t what, ANSWER) {
    switch (what) {
    case 4: return REPLY_TEXT("Custom");    /* transport layer */
    case 8: return REPLY(INT32, int32_t, 0); /* ASCII */
    case 9: return REPLY(UINT32, uint32_t, 1); /* GenTL version, major */
    case 10: return REPLY(UINT32, uint32_t, 5);
    default: return what < 8 ? REPLY_TEXT("rtgdpt test producer") : NOT_IMPLEMENTED;
    }
}

EXPORT TLOpen(Handle *opened) { return *opened = system_, OK; }
EXPORT TLClose(Handle) { return OK; }
EXPORT TLGetInfo(Handle, int32_t what, ANSWER) { return GCGetInfo(what, type, out, size); }
EXPORT TLUpdateInterfaceList(Handle, bool *changed, uint64_t) { return changed ? *changed = false : 0, OK; }
EXPORT TLGetNumInterfaces(Handle, uint32_t *count) { return *count = 1, OK; }
EXPORT TLGetInterfaceID(Handle, uint32_t, char *out, size_t *size) { return answer_text(NULL, out, size, interface); }
EXPORT TLOpenInterface(Handle, const char *, Handle *opened) { return *opened = interface, OK; }

EXPORT IFGetInfo(Handle, int32_t what, ANSWER) { return REPLY_TEXT(what == 2 ? "Custom" : interface); }
EXPORT TLGetInterfaceInfo(Handle, const char *, int32_t what, ANSWER) { return IFGetInfo(interface, what, type, out, size); }
EXPORT IFClose(Handle) { return OK; }
EXPORT IFGetParentTL(Handle, Handle *parent) { return *parent = system_, OK; }
EXPORT IFUpdateDeviceList(Handle, bool *changed, uint64_t) { return changed ? *changed = true : 0, OK; }
EXPORT IFGetNumDevices(Handle, uint32_t *count) { return *count = plugged_in(), OK; }
EXPORT IFGetDeviceID(Handle, uint32_t, char *out, size_t *size) { return answer_text(NULL, out, size, device); }

EXPORT IFOpenDevice(Handle, const char *, int32_t, Handle *opened) {
    if (!plugged_in()) return BAD_ID;
    if (device_open || fault("busy")) return ACCESS_DENIED;
    if (!camera_power_on()) return IO_ERROR;
    device_open = true;
    return *opened = device, OK;
}

EXPORT DevGetInfo(Handle, int32_t what, ANSWER) {
    switch (what) {
    case 0: return REPLY_TEXT(device);
    case 1: return REPLY_TEXT("rtgdpt");
    case 2: case 4: return REPLY_TEXT("Test camera"); /* model, display name */
    case 3: return REPLY_TEXT("Custom");
    case 5: return REPLY(INT32, int32_t, fault("busy") ? 4 : 1); /* access status */
    case 7: return REPLY_TEXT("T-1");                            /* serial number */
    case 9: return fault("ticks_per_s") > 0 ? REPLY(UINT64, uint64_t, fault("ticks_per_s")) : NOT_AVAILABLE;
    default: return NOT_AVAILABLE;
    }
}

EXPORT IFGetDeviceInfo(Handle, const char *, int32_t what, ANSWER) { return DevGetInfo(device, what, type, out, size); }
EXPORT DevGetParentIF(Handle, Handle *parent) { return *parent = interface, OK; }
EXPORT DevGetPort(Handle, Handle *port) { return *port = remote, OK; }
EXPORT DSGetParentDev(Handle, Handle *parent) { return *parent = device, OK; }

EXPORT DevClose(Handle) {
    while (!plugged_in() && fault("hang_on_close")) usleep(10000);
    device_open = false;
    return plugged_in() ? OK : IO_ERROR;
}

EXPORT GCGetPortInfo(Handle port, int32_t what, ANSWER) {
    switch (what) {
    case 5: case 7: case 8: return REPLY(BOOL8, bool, true); /* little-endian, readable, writable */
    case 6: case 9: case 10: return REPLY(BOOL8, bool, false);
    case 12: return REPLY_TEXT("Device"); /* its name in the XML */
    default: return REPLY_TEXT(port);
    }
}

/* Only the camera has features. The other modules describe none, or have no description at all. */
static const char no_features[] =
    "<RegisterDescription xmlns='http://www.genicam.org/GenApi/Version_1_1' ModelName='Module' VendorName='rtgdpt'"
    " StandardNameSpace='None' SchemaMajorVersion='1' SchemaMinorVersion='1' SchemaSubMinorVersion='0'"
    " MajorVersion='1' MinorVersion='0' SubMinorVersion='0' ProductGuid='6b1f0c52-7d0e-4a57-9c43-2f6a51d0e003'"
    " VersionGuid='6b1f0c52-7d0e-4a57-9c43-2f6a51d0e004'><Category Name='Root'/><Port Name='Device'/>"
    "</RegisterDescription>";

EXPORT GCGetNumPortURLs(Handle port, uint32_t *count) {
    int64_t lack = fault(port == remote ? "no_camera_xml" : "no_module_xml");
    return *count = !lack, lack == 2 ? NOT_IMPLEMENTED : OK;
}

EXPORT GCGetPortURLInfo(Handle port, uint32_t, int32_t what, ANSWER) {
    char url[64];
    size_t length = port == remote ? camera_xml_size() : sizeof no_features;
    snprintf(url, sizeof url, "Local:features.xml;%x;%zx", XML_ADDRESS, length);
    return what == 0 ? REPLY_TEXT(url) : NOT_AVAILABLE;
}

EXPORT GCReadPort(Handle port, uint64_t address, void *out, size_t *size) {
    if (port != remote) return answer_text(NULL, out, size, no_features);
    return plugged_in() ? camera_read(address, out, *size) : IO_ERROR;
}

EXPORT GCWritePort(Handle, uint64_t address, const void *in, size_t *size) {
    return plugged_in() ? camera_write(address, in, *size) : IO_ERROR;
}

/* A consumer wants to find these, and needs none of them. */
#define ABSENT(name) EXPORT name(void) { return NOT_IMPLEMENTED; }
ABSENT(GCGetPortURL)
ABSENT(GCReadPortStacked)
ABSENT(GCWritePortStacked)
ABSENT(EventGetDataInfo)
ABSENT(DSAllocAndAnnounceBuffer)
ABSENT(DSGetBufferID)
ABSENT(DSGetBufferChunkData)
ABSENT(DSGetNumBufferParts)
ABSENT(DSGetBufferPartInfo)
ABSENT(DSAnnounceCompositeBuffer)
ABSENT(DSGetNumFlows)
ABSENT(DSGetFlowInfo)
ABSENT(DSGetNumBufferSegments)
ABSENT(DSGetBufferSegmentInfo)
