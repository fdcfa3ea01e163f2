<?xml version="1.0" encoding="UTF-8"?>
<!--
  Trade's policies. A mode keeps the cache-id rules of some instances and drops the others;
  dependency IDs and invalidations hold in every mode.

  No page lists what it depends on: it inherits the IDs of the commands that it calls.
  Timeouts only free memory. It is the invalidations that keep pages right. What Market and
  Valuation depend on besides is for policy.go to say.
-->
<cache>
  <cache-instance name="pages">
    <!-- The edge cannot see into a session, so a user's pages are keyed by its cookie. -->
    <cache-entry>
      <class>servlet</class>
      <name>/home</name>
      <name>/portfolio</name>
      <name>/account</name>
      <cache-id>
        <component id="session" type="cookie"/>
        <timeout>600</timeout>
        <property name="EdgeCacheable">true</property>
      </cache-id>
    </cache-entry>
    <cache-entry>
      <class>servlet</class>
      <name>/quotes</name>
      <cache-id>
        <component id="symbols" type="parameter"><required>false</required></component>
        <timeout>600</timeout>
        <property name="EdgeCacheable">true</property>
      </cache-id>
    </cache-entry>
    <cache-entry>
      <class>servlet</class>
      <name>/parts/quote</name>
      <cache-id>
        <component id="symbol" type="parameter"/>
        <timeout>600</timeout>
        <priority>2</priority>
        <property name="EdgeCacheable">true</property>
      </cache-id>
    </cache-entry>
    <cache-entry>
      <class>servlet</class>
      <name>/parts/market</name>
      <cache-id>
        <timeout>600</timeout>
        <priority>4</priority>
        <property name="EdgeCacheable">true</property>
      </cache-id>
    </cache-entry>
  </cache-instance>

  <cache-instance name="commands">
    <cache-entry>
      <class>command</class>
      <name>Session</name>
      <cache-id>
        <component id="ID" type="field"/>
        <timeout>3600</timeout>
      </cache-id>
      <dependency-id>session<component id="ID" type="field"/></dependency-id>
    </cache-entry>
    <cache-entry>
      <class>command</class>
      <name>Account</name>
      <name>Valuation</name>
      <name>Holdings</name>
      <name>Orders</name>
      <cache-id>
        <component id="User" type="field"/>
        <timeout>3600</timeout>
      </cache-id>
      <dependency-id>account<component id="User" type="field"/></dependency-id>
    </cache-entry>
    <cache-entry>
      <class>command</class>
      <name>Quote</name>
      <cache-id>
        <component id="Symbol" type="field"/>
        <timeout>3600</timeout>
        <priority>2</priority>
      </cache-id>
      <dependency-id>quote<component id="Symbol" type="field"/></dependency-id>
    </cache-entry>
    <cache-entry>
      <class>command</class>
      <name>Market</name>
      <cache-id>
        <timeout>3600</timeout>
        <priority>4</priority>
      </cache-id>
    </cache-entry>

    <cache-entry>
      <class>command</class>
      <name>Buy</name>
      <name>Sell</name>
      <invalidation>account<component id="User" type="field"/></invalidation>
      <invalidation>quote<component id="Symbol" type="field"/></invalidation>
    </cache-entry>
    <cache-entry>
      <class>command</class>
      <name>SetNickname</name>
      <invalidation>account<component id="User" type="field"/></invalidation>
    </cache-entry>
    <cache-entry>
      <class>command</class>
      <name>LogOut</name>
      <invalidation>session<component id="ID" type="field"/></invalidation>
    </cache-entry>
  </cache-instance>

  <cache-instance name="services">
    <cache-entry>
      <class>webservice</class>
      <name>/soap/quotes</name>
      <cache-id>
        <component id="" type="serviceOperation"><value>urn:trade:getQuote</value></component>
        <component id="symbol" type="serviceOperationParameter"/>
        <timeout>600</timeout>
      </cache-id>
      <dependency-id>quote<component id="symbol" type="serviceOperationParameter"/></dependency-id>
    </cache-entry>
  </cache-instance>
</cache>
