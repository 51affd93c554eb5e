<?xml version="1.0" encoding="utf-8"?>
<RegisterDescription xmlns="http://www.genicam.org/GenApi/Version_1_1" ModelName="TestCamera" VendorName="rtgdpt"
    StandardNameSpace="None" SchemaMajorVersion="1" SchemaMinorVersion="1" SchemaSubMinorVersion="0"
    MajorVersion="1" MinorVersion="0" SubMinorVersion="0"
    ProductGuid="6b1f0c52-7d0e-4a57-9c43-2f6a51d0e001" VersionGuid="6b1f0c52-7d0e-4a57-9c43-2f6a51d0e002">
  <Category Name="Root">
    <pFeature>ImageFormatControl</pFeature>
    <pFeature>AcquisitionControl</pFeature>
    <pFeature>AnalogControl</pFeature>
  </Category>
  <Category Name="ImageFormatControl">
    <pFeature>SensorWidth</pFeature>
    <pFeature>SensorHeight</pFeature>
    <pFeature>BinningHorizontal</pFeature>
    <pFeature>BinningVertical</pFeature>
    <pFeature>Width</pFeature>
    <pFeature>Height</pFeature>
    <pFeature>OffsetX</pFeature>
    <pFeature>OffsetY</pFeature>
    <pFeature>PixelFormat</pFeature>
  </Category>
  <Category Name="AcquisitionControl">
    <pFeature>AcquisitionMode</pFeature>
    <pFeature>AcquisitionStart</pFeature>
    <pFeature>AcquisitionStop</pFeature>
    <pFeature>AcquisitionFrameRateEnable</pFeature>
    <pFeature>AcquisitionFrameRate</pFeature>
    <pFeature>ExposureAuto</pFeature>
    <pFeature>ExposureTime</pFeature>
    <pFeature>TriggerMode</pFeature>
    <pFeature>TriggerSource</pFeature>
    <pFeature>TriggerSoftware</pFeature>
  </Category>
  <Category Name="AnalogControl">
    <pFeature>Gain</pFeature>
  </Category>

  <Integer Name="BinningHorizontal"><pIsLocked>BinningLocked</pIsLocked><pValue>BinningXReg</pValue><Min>1</Min><Max>4</Max></Integer>
  <Integer Name="Width"><pIsLocked>TLParamsLocked</pIsLocked><pValue>WidthReg</pValue><Min>2</Min><pMax>WidthRoom</pMax><Inc>1</Inc></Integer>
  <Integer Name="OffsetX"><pIsLocked>TLParamsLocked</pIsLocked><pValue>OffsetXReg</pValue><Min>0</Min><pMax>OffsetXRoom</pMax></Integer>
  <IntSwissKnife Name="WidthRoom">
    <pVariable Name="ALL">SensorWidth</pVariable><pVariable Name="BIN">BinningXReg</pVariable><pVariable Name="USED">OffsetXReg</pVariable>
    <Formula>ALL / BIN - USED</Formula>
  </IntSwissKnife>
  <IntSwissKnife Name="OffsetXRoom">
    <pVariable Name="ALL">SensorWidth</pVariable><pVariable Name="BIN">BinningXReg</pVariable><pVariable Name="USED">WidthReg</pVariable>
    <Formula>ALL / BIN - USED</Formula>
  </IntSwissKnife>
  <Integer Name="BinningVertical"><pIsLocked>BinningLocked</pIsLocked><pValue>BinningYReg</pValue><Min>1</Min><Max>4</Max></Integer>
  <Integer Name="Height"><pIsLocked>TLParamsLocked</pIsLocked><pValue>HeightReg</pValue><Min>2</Min><pMax>HeightRoom</pMax><Inc>2</Inc></Integer>
  <Integer Name="OffsetY"><pIsLocked>TLParamsLocked</pIsLocked><pValue>OffsetYReg</pValue><Min>0</Min><pMax>OffsetYRoom</pMax></Integer>
  <IntSwissKnife Name="HeightRoom">
    <pVariable Name="ALL">SensorHeight</pVariable><pVariable Name="BIN">BinningYReg</pVariable><pVariable Name="USED">OffsetYReg</pVariable>
    <Formula>ALL / BIN - USED</Formula>
  </IntSwissKnife>
  <IntSwissKnife Name="OffsetYRoom">
    <pVariable Name="ALL">SensorHeight</pVariable><pVariable Name="BIN">BinningYReg</pVariable><pVariable Name="USED">HeightReg</pVariable>
    <Formula>ALL / BIN - USED</Formula>
  </IntSwissKnife>
  <IntSwissKnife Name="BinningLocked">
    <pVariable Name="FIXED">FixedBinningReg</pVariable><pVariable Name="BUSY">TLParamsLocked</pVariable>
    <Formula>FIXED | BUSY</Formula>
  </IntSwissKnife>
  <IntSwissKnife Name="TriggerLocked">
    <pVariable Name="LOCKS">TriggerLocksReg</pVariable><pVariable Name="ON">TriggerModeReg</pVariable>
    <Formula>LOCKS * ON</Formula>
  </IntSwissKnife>
  <Enumeration Name="PixelFormat">
    <EnumEntry Name="Mono8"><Value>0x01080001</Value></EnumEntry>
    <EnumEntry Name="Mono10"><Value>0x01100003</Value></EnumEntry>
    <EnumEntry Name="Mono12"><Value>0x01100005</Value></EnumEntry>
    <EnumEntry Name="Mono14"><Value>0x01100025</Value></EnumEntry>
    <EnumEntry Name="Mono16"><Value>0x01100007</Value></EnumEntry>
    <EnumEntry Name="Mono10p"><Value>0x010A0046</Value></EnumEntry>
    <EnumEntry Name="Mono12p"><Value>0x010C0047</Value></EnumEntry>
    <EnumEntry Name="Mono10Packed"><Value>0x010C0004</Value></EnumEntry>
    <EnumEntry Name="Mono12Packed"><Value>0x010C0006</Value></EnumEntry>
    <EnumEntry Name="RGB8"><Value>0x02180014</Value></EnumEntry>
    <EnumEntry Name="BGR8"><Value>0x02180015</Value></EnumEntry>
    <EnumEntry Name="RGBa8"><Value>0x02200016</Value></EnumEntry>
    <EnumEntry Name="BGRa8"><Value>0x02200017</Value></EnumEntry>
    <EnumEntry Name="BayerRG8"><Value>0x01080009</Value></EnumEntry>
    <EnumEntry Name="BayerGB12p"><Value>0x010C0055</Value></EnumEntry>
    <EnumEntry Name="YUV422_8"><Value>0x02100032</Value></EnumEntry>
    <pValue>PixelFormatReg</pValue>
  </Enumeration>
  <Enumeration Name="AcquisitionMode">
    <EnumEntry Name="SingleFrame"><Value>0</Value></EnumEntry>
    <EnumEntry Name="Continuous"><Value>1</Value></EnumEntry>
    <pValue>ContinuousReg</pValue>
  </Enumeration>
  <Enumeration Name="TriggerMode">
    <EnumEntry Name="Off"><Value>0</Value></EnumEntry>
    <EnumEntry Name="On"><Value>1</Value></EnumEntry>
    <pValue>TriggerModeReg</pValue>
  </Enumeration>
  <Enumeration Name="TriggerSource">
    <pIsLocked>TriggerLocked</pIsLocked>
    <EnumEntry Name="Line0"><Value>0</Value></EnumEntry>
    <EnumEntry Name="Software"><Value>1</Value></EnumEntry>
    <pValue>TriggerSourceReg</pValue>
  </Enumeration>
  <Enumeration Name="ExposureAuto">
    <EnumEntry Name="Off"><Value>0</Value></EnumEntry>
    <EnumEntry Name="Continuous"><Value>1</Value></EnumEntry>
    <pValue>ExposureAutoReg</pValue>
  </Enumeration>
  <Command Name="AcquisitionStart"><pValue>RunningReg</pValue><CommandValue>1</CommandValue></Command>
  <Command Name="AcquisitionStop"><pValue>RunningReg</pValue><CommandValue>0</CommandValue></Command>
  <Command Name="TriggerSoftware"><pValue>TriggerSoftwareReg</pValue><CommandValue>1</CommandValue></Command>
  <Boolean Name="AcquisitionFrameRateEnable"><pValue>FrameRateEnableReg</pValue></Boolean>
  <Float Name="AcquisitionFrameRate"><pValue>FrameRateReg</pValue><Min>0.1</Min><Max>2000</Max><Unit>Hz</Unit></Float>
  <Float Name="ExposureTime"><pIsLocked>ExposureAutoReg</pIsLocked><pValue>ExposureReg</pValue><Min>20</Min><Max>1000000</Max><Unit>us</Unit></Float>
  <Float Name="Gain"><pValue>GainReg</pValue><Min>0</Min><Max>24</Max><Unit>dB</Unit></Float>

  <!-- In the order of camera.h. -->
  <IntReg Name="WidthReg"><Address>0</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="HeightReg"><Address>8</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="OffsetXReg"><Address>16</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="OffsetYReg"><Address>24</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="BinningXReg"><Address>32</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="BinningYReg"><Address>40</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="PixelFormatReg"><Address>48</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="SensorWidth"><Address>56</Address><Length>8</Length><AccessMode>RO</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="SensorHeight"><Address>64</Address><Length>8</Length><AccessMode>RO</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="PayloadSize"><Address>72</Address><Length>8</Length><AccessMode>RO</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="ContinuousReg"><Address>80</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="RunningReg"><Address>88</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="TLParamsLocked"><Address>96</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="TriggerModeReg"><Address>104</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="TriggerSourceReg"><Address>112</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="TriggerSoftwareReg"><Address>120</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="ExposureAutoReg"><Address>128</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <FloatReg Name="ExposureReg"><Address>136</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></FloatReg>
  <FloatReg Name="GainReg"><Address>144</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>WriteThrough</Cachable><Endianess>LittleEndian</Endianess></FloatReg>
  <FloatReg Name="FrameRateReg"><Address>152</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></FloatReg>
  <IntReg Name="FrameRateEnableReg"><Address>160</Address><Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="FixedBinningReg"><Address>168</Address><Length>8</Length><AccessMode>RO</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="TriggerLocksReg"><Address>176</Address><Length>8</Length><AccessMode>RO</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></IntReg>
  <Port Name="Device"/>
</RegisterDescription>
