<?xml version="1.0" encoding="utf-8"?>
<testsuites name="minivmm matrix" tests="1" failures="1" errors="0" time="8.709">
  <testsuite name="minivmm matrix" tests="1" failures="1" errors="0" time="8.709" skipped="0" timestamp="2026-12-25T01:31:28">
    <properties>
      <property name="command" value="sh -c echo failing; exit 3" />
      <property name="6.12.release" value="6.12.122+deb12-amd64" />
    </properties>
    <testcase name="6.12" classname="minivmm.matrix" time="8.708">
      <failure message="The command ended with status 3." type="failed"></failure>
      <system-out>failing
</system-out>
      <system-err />
    </testcase>
  </testsuite>
</testsuites>