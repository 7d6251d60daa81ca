<?xml version="1.0" encoding="UTF-8"?>
<!-- A made-up CANopen sensor whose entries refer to parameters. -->
<ISO15745ProfileContainer xmlns:co="http://www.canopen.org/xml/1.1">
  <ISO15745Profile>
    <ProfileBody>
      <co:DeviceIdentity>
        <co:vendorName>Müller &amp; Söhne</co:vendorName>
        <co:vendorID>0x1234</co:vendorID>
        <co:productName>Sensor</co:productName>
        <co:productID>S-7</co:productID>
      </co:DeviceIdentity>
      <co:ApplicationProcess>
        <co:dataTypeList>
          <co:derived name="Tenths" uniqueID="TENTHS"><INT/></co:derived>
        </co:dataTypeList>
        <co:templateList>
          <co:parameterTemplate uniqueID="LIMIT" access="readWriteOutput">
            <co:dataTypeIDRef uniqueIDRef="TENTHS"/>
            <co:allowedValues>
              <co:range><co:minValue value="-400"/><co:maxValue value="1250"/></co:range>
            </co:allowedValues>
          </co:parameterTemplate>
        </co:templateList>
        <co:parameterList>
          <co:parameter uniqueID="EMCY"><UDINT/><co:defaultValue value="$NODEID+0x80"/></co:parameter>
          <co:parameter uniqueID="ALARM" templateIDRef="LIMIT">
            <co:defaultValue value="800"/>
            <co:actualValue value="-15"/>
          </co:parameter>
        </co:parameterList>
      </co:ApplicationProcess>
    </ProfileBody>
  </ISO15745Profile>
  <ISO15745Profile>
    <ProfileBody>
      <ApplicationLayers>
        <co:CANopenObjectList>
          <CANopenObject index="1014" name="COB-ID EMCY" objectType="7" uniqueIDRef="EMCY"/>
          <CANopenObject index="2000" name="Alarm in °C" objectType="7" PDOmapping="optional" uniqueIDRef="ALARM"/>
          <CANopenObject index="6000" name="Inputs" objectType="8" dataType="0005">
            <CANopenSubObject subIndex="00" name="Count" dataType="0005" accessType="const" defaultValue="10"/>
            <CANopenSubObject subIndex="0A" name="Input" accessType="ro" PDOmapping="TPDO" actualValue="0x7F"/>
          </CANopenObject>
        </co:CANopenObjectList>
        <dummyUsage><dummy entry="Dummy0001=0"/><dummy entry="Dummy0006=1"/></dummyUsage>
      </ApplicationLayers>
      <TransportLayers>
        <PhysicalLayer>
          <baudRate><supportedBaudRate value="250 Kbps"/><supportedBaudRate value="auto-baudRate"/></baudRate>
        </PhysicalLayer>
      </TransportLayers>
      <NetworkManagement>
        <CANopenGeneralFeatures granularity="8" nrOfRxPDO="1" nrOfTxPDO="2" layerSettingServiceSlave="true"/>
        <deviceCommissioning nodeID="9" nodeName="oven" actualBaudRate="250 Kbps" networkNumber="2" networkName="cell" CANopenManager="false"/>
      </NetworkManagement>
    </ProfileBody>
  </ISO15745Profile>
</ISO15745ProfileContainer>
