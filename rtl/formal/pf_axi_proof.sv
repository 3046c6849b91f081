// The whole core keeps AXI's handshake rules on both ports, whatever the registers and rings are
// given, and also when it is stopped in the middle of a burst.

`include "pf_proof.svh"

module pf_axi_proof (
    input logic clk_i,
    input logic s_awvalid_i,
    input logic [7:0] s_awaddr_i,
    input logic s_wvalid_i,
    input logic [31:0] s_wdata_i,
    input logic [3:0] s_wstrb_i,
    input logic s_bready_i,
    input logic s_arvalid_i,
    input logic [7:0] s_araddr_i,
    input logic s_rready_i,
    input logic m_awready_i,
    input logic m_wready_i,
    input logic m_bvalid_i,
    input logic [1:0] m_bresp_i,
    input logic m_arready_i,
    input logic m_rvalid_i,
    input logic [63:0] m_rdata_i,
    input logic [1:0] m_rresp_i,
    input logic m_rlast_i,
    input logic [63:0] sram_rdata_i
);

  `PF_RESET

  logic irq_o, s_awready_o, s_wready_o, s_bvalid_o, s_arready_o, s_rvalid_o;
  logic m_awvalid_o, m_wvalid_o, m_wlast_o, m_bready_o, m_arvalid_o, m_rready_o;
  logic sram_access_o, sram_write_o;
  logic [1:0] s_bresp_o, s_rresp_o, m_awburst_o, m_arburst_o;
  logic [2:0] m_awsize_o, m_arsize_o;
  logic [6:0] sram_address_o;
  logic [7:0] m_awlen_o, m_arlen_o, m_wstrb_o;
  logic [31:0] s_rdata_o;
  logic [63:0] m_awaddr_o, m_araddr_o, m_wdata_o, sram_wdata_o;

  pf_core #(
      .Lines(2),
      .Streams(0),
      .Strides(0),
      .Loops(0),
      .BloomBits(0),
      .SramBits(10)
  ) u_core (
      .*
  );

  logic b_kept, r_kept, aw_kept, w_kept, ar_kept;

  pf_held #(
      .Width(2)
  ) u_s_b (
      .clk_i,
      .rst_ni,
      .valid_i(s_bvalid_o),
      .ready_i(s_bready_i),
      .payload_i(s_bresp_o),
      .kept_o(b_kept)
  );
  pf_held #(
      .Width(34)
  ) u_s_r (
      .clk_i,
      .rst_ni,
      .valid_i(s_rvalid_o),
      .ready_i(s_rready_i),
      .payload_i({s_rdata_o, s_rresp_o}),
      .kept_o(r_kept)
  );
  pf_held #(
      .Width(77)
  ) u_m_aw (
      .clk_i,
      .rst_ni,
      .valid_i(m_awvalid_o),
      .ready_i(m_awready_i),
      .payload_i({m_awaddr_o, m_awlen_o, m_awsize_o, m_awburst_o}),
      .kept_o(aw_kept)
  );
  pf_held #(
      .Width(73)
  ) u_m_w (
      .clk_i,
      .rst_ni,
      .valid_i(m_wvalid_o),
      .ready_i(m_wready_i),
      .payload_i({m_wdata_o, m_wstrb_o, m_wlast_o}),
      .kept_o(w_kept)
  );
  pf_held #(
      .Width(77)
  ) u_m_ar (
      .clk_i,
      .rst_ni,
      .valid_i(m_arvalid_o),
      .ready_i(m_arready_i),
      .payload_i({m_araddr_o, m_arlen_o, m_arsize_o, m_arburst_o}),
      .kept_o(ar_kept)
  );

  `PF_PROVE(SlaveHoldsB, b_kept)
  `PF_PROVE(SlaveHoldsR, r_kept)
  `PF_PROVE(MasterHoldsAw, aw_kept)
  `PF_PROVE(MasterHoldsW, w_kept)
  `PF_PROVE(MasterHoldsAr, ar_kept)

  // ---- The slave: one response for each request ----

  logic [2:0] addresses_q, values_q, reads_q;
  logic responds;

  assign responds = s_bvalid_o && s_bready_i;

  always_ff @(posedge clk_i) begin
    addresses_q <= addresses_q + 3'(s_awvalid_i && s_awready_o) - 3'(responds);
    values_q <= values_q + 3'(s_wvalid_i && s_wready_o) - 3'(responds);
    reads_q <= reads_q + 3'(s_arvalid_i && s_arready_o) - 3'(s_rvalid_o && s_rready_i);
    if (!rst_ni) {addresses_q, values_q, reads_q} <= '0;
  end

  `PF_PROVE(BFollowsAwAndW, !s_bvalid_o || (addresses_q != 0 && values_q != 0))
  `PF_PROVE(RFollowsAr, !s_rvalid_o || reads_q != 0)
  `PF_PROVE(NoRequestIsLeftBehind, addresses_q <= 3 && values_q <= 3 && reads_q <= 3)

  // ---- The master: one burst each way, of the length that it announced ----

  logic reading_q, addressed_q, sent_q;
  logic [7:0] sent_beats_q;

  always_ff @(posedge clk_i) begin
    if (m_rvalid_i && m_rready_o && m_rlast_i) reading_q <= 1'b0;
    if (m_arvalid_o && m_arready_i) reading_q <= 1'b1;
    if (m_awvalid_o && m_awready_i) addressed_q <= 1'b1;
    if (m_wvalid_o && m_wready_i) {sent_q, sent_beats_q} <= {m_wlast_o, sent_beats_q + 8'd1};
    if (!rst_ni || (m_bvalid_i && m_bready_o)) {addressed_q, sent_q, sent_beats_q} <= '0;
    if (!rst_ni) reading_q <= 1'b0;
  end

  `PF_ASSUME(MemoryAnswersReads, !m_rvalid_i || reading_q)
  `PF_ASSUME(MemoryAnswersWrites, !m_bvalid_i || (addressed_q && sent_q))

  `PF_PROVE(OneReadAtATime, !(m_arvalid_o && reading_q))
  `PF_PROVE(OneWriteAtATime, !(m_awvalid_o && addressed_q) && !(m_wvalid_o && sent_q))
  `PF_PROVE(DataHasAnAddress, !m_wvalid_o || m_awvalid_o || addressed_q)
  // The length stays on its wires after the address is taken.
  `PF_PROVE(LastIsOnTheLastBeat, !m_wvalid_o || m_wlast_o == (sent_beats_q == m_awlen_o))
  `PF_PROVE(ResponsesAreTaken, (!reading_q || m_rready_o) && (!addressed_q || m_bready_o))
  `PF_PROVE(StoppedMeansIdle,
            !u_core.u_engine.stopped || !(reading_q || addressed_q || m_awvalid_o))

  // ---- What makes the above inductive ----

  logic [1:0] queued;
  logic [2:0] queued_writes;
  logic [7:0] beats;
  logic oldest;

  assign queued = u_core.u_engine.u_regs.axil_resp_wptr - u_core.u_engine.u_regs.axil_resp_rptr;
  assign oldest = u_core.u_engine.u_regs.axil_resp_rptr[0];
  assign queued_writes = 3'(queued > 0 && u_core.u_engine.u_regs.axil_resp_buffer_is_wr[oldest])
      + 3'(queued > 1 && u_core.u_engine.u_regs.axil_resp_buffer_is_wr[!oldest]);
  assign beats = m_bready_o ? m_awlen_o + 8'd1 : '0;

  `PF_PROVE(Queued, queued <= 2 && queued == u_core.u_engine.u_regs.axil_n_in_flight)
  `PF_PROVE(Addresses, addresses_q == queued_writes + 3'(u_core.u_engine.u_regs.axil_awvalid))
  `PF_PROVE(Values, values_q == queued_writes + 3'(u_core.u_engine.u_regs.axil_wvalid))
  `PF_PROVE(Reads, reads_q == 3'(queued) - queued_writes + 3'(u_core.u_engine.u_regs.axil_arvalid))
  `PF_PROVE(Reading, m_rready_o == (m_arvalid_o || reading_q))
  `PF_PROVE(Writing, m_bready_o == (m_awvalid_o || addressed_q) && (!m_bready_o || m_awlen_o < 64))
  `PF_PROVE(Beats, 9'(u_core.u_writer.beats_q) + 9'(m_wvalid_o) + 9'(sent_beats_q) == 9'(beats))
  `PF_PROVE(Sent, sent_q == (m_bready_o && sent_beats_q == beats))

  `PF_COVER(BothResponsesWait, s_rvalid_o && !s_rready_i && addresses_q != 0 && values_q != 0)
  `PF_COVER(AWriteEnds, m_bvalid_i && m_bready_o)
  `PF_COVER(ABurstIsDrained, m_wvalid_o && !m_wready_i && m_wstrb_o == '0)

endmodule
