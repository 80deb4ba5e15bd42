<xsl:stylesheet version="2.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:output omit-xml-declaration="yes"/>
  <xsl:template match="/papers">
    <authors>
      <xsl:for-each-group select="paper" group-by="author">
        <author name="{current-grouping-key()}">
          <xsl:for-each-group select="current-group()" group-by="@key">
            <work key="{@key}" year="{year}"><xsl:value-of select="title"/></work>
          </xsl:for-each-group>
        </author>
      </xsl:for-each-group>
    </authors>
  </xsl:template>
</xsl:stylesheet>
