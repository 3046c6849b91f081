// All of a board but its clock and pins: the core with its RAMs, behind a UART.
//
//   UART <-> link <-> bridge -> registers of the core -> payload SRAM
//                       |                      |
//                       +-> rings and staging <+

module pf_board #(
    // The core's.
    parameter int Lines         = 16,
    parameter int BlockBits     = 32,
    parameter int DeviceBits    = 4,
    parameter int ContextBits   = 4,
    parameter int TicketBits    = 8,
    parameter int Streams       = 4,
    parameter int Strides       = 4,
    parameter int StrideHistory = 4,
    parameter int Loops         = 4,
    parameter int SramBits      = 16,
    parameter int BloomBits     = 3,
    parameter int StrideBits    = 28,
    parameter int Counters      = 1,

    parameter int MemoryBits = 15,  // Rings and staging have 2^n bytes: 11 to 24.
    parameter int OneRam     = 0    // 1: they share a RAM with the payload, and are no larger.
) (
    input logic       clk_i,
    input logic       run_i,        // Asynchronous. The board is reset at power-up and while clear.
    input logic [7:0] bit_cycles_i, // Clock cycles of one bit on the UART: at least 2.

    input  logic rx_i,
    output logic tx_o,

    output logic alive_o,    // Blinks with a period of 2^24 cycles.
    output logic traffic_o,  // Changes with each request.
    output logic irq_o
);

  if (MemoryBits < 11 || MemoryBits > 24) begin : gen_bad_memory
    $error("MemoryBits must be from 11 to 24");
  end
  if (OneRam != 0 && MemoryBits > SramBits) begin : gen_bad_sharing
    $error("MemoryBits must be at most SramBits where they share a RAM");
  end

  logic [ 3:0] running_q = '0;
  logic [23:0] blink_q;
  logic rst_n, request, done;

  assign rst_n   = running_q[3];
  assign alive_o = blink_q[23];

  always_ff @(posedge clk_i) begin
    // The last two stages make a reset last two cycles, however short the pulse.
    running_q <= {running_q[2] && running_q[1], running_q[1:0], run_i};
    blink_q   <= rst_n ? blink_q + 1'b1 : '0;
    traffic_o <= rst_n && (traffic_o ^ done);
  end

  logic [pf_link_pkg::IndexBits-1:0] length, index;
  logic [7:0] request_byte, reply_byte, memory_byte;
  logic reply_valid, reply_ready, reply_last;

  pf_link u_link (
      .clk_i,
      .rst_ni(rst_n),
      .bit_cycles_i,
      .rx_i,
      .tx_o,
      .request_o(request),
      .done_i(done),
      .length_o(length),
      .index_i(index),
      .request_byte_o(request_byte),
      .reply_valid_i(reply_valid),
      .reply_ready_o(reply_ready),
      .reply_byte_i(reply_byte),
      .reply_last_i(reply_last)
  );

  logic [MemoryBits-1:0] address;
  logic s_awvalid, s_awready, s_wvalid, s_wready, s_bvalid, s_arvalid, s_arready, s_rvalid;
  logic [31:0] s_wdata, s_rdata;
  logic memory_request, memory_write, memory_grant;

  pf_bridge #(
      .MemoryBits(MemoryBits)
  ) u_bridge (
      .clk_i,
      .rst_ni(rst_n),
      .request_i(request),
      .done_o(done),
      .length_i(length),
      .index_o(index),
      .request_byte_i(request_byte),
      .reply_valid_o(reply_valid),
      .reply_ready_i(reply_ready),
      .reply_byte_o(reply_byte),
      .reply_last_o(reply_last),
      .address_o(address),
      .awvalid_o(s_awvalid),
      .awready_i(s_awready),
      .wvalid_o(s_wvalid),
      .wready_i(s_wready),
      .wdata_o(s_wdata),
      .bvalid_i(s_bvalid),
      .arvalid_o(s_arvalid),
      .arready_i(s_arready),
      .rvalid_i(s_rvalid),
      .rdata_i(s_rdata),
      .memory_request_o(memory_request),
      .memory_write_o(memory_write),
      .memory_grant_i(memory_grant),
      .memory_byte_i(memory_byte)
  );

  logic m_awvalid, m_awready, m_wvalid, m_wready, m_wlast, m_bvalid, m_bready;
  logic m_arvalid, m_arready, m_rvalid, m_rlast, sram_access, sram_write;
  logic [63:0] m_awaddr, m_araddr, m_wdata, ram_rdata, sram_wdata, sram_rdata;
  logic [7:0] m_wstrb, m_arlen;
  logic [SramBits-4:0] sram_address;
  logic [22:0] unused_outputs;

  pf_core #(
      .Lines(Lines),
      .BlockBits(BlockBits),
      .DeviceBits(DeviceBits),
      .ContextBits(ContextBits),
      .TicketBits(TicketBits),
      .Streams(Streams),
      .Strides(Strides),
      .StrideHistory(StrideHistory),
      .Loops(Loops),
      .SramBits(SramBits),
      .BloomBits(BloomBits),
      .StrideBits(StrideBits),
      .Counters(Counters)
  ) u_core (
      .clk_i,
      .rst_ni(rst_n),
      .irq_o,
      .s_awvalid_i(s_awvalid),
      .s_awready_o(s_awready),
      .s_awaddr_i(address[7:0]),
      .s_wvalid_i(s_wvalid),
      .s_wready_o(s_wready),
      .s_wdata_i(s_wdata),
      .s_wstrb_i(4'hF),
      .s_bvalid_o(s_bvalid),
      .s_bready_i(1'b1),
      .s_bresp_o(unused_outputs[1:0]),
      .s_arvalid_i(s_arvalid),
      .s_arready_o(s_arready),
      .s_araddr_i(address[7:0]),
      .s_rvalid_o(s_rvalid),
      .s_rready_i(1'b1),
      .s_rdata_o(s_rdata),
      .s_rresp_o(unused_outputs[3:2]),
      .m_awvalid_o(m_awvalid),
      .m_awready_i(m_awready),
      .m_awaddr_o(m_awaddr),
      .m_awlen_o(unused_outputs[11:4]),
      .m_awsize_o(unused_outputs[14:12]),
      .m_awburst_o(unused_outputs[16:15]),
      .m_wvalid_o(m_wvalid),
      .m_wready_i(m_wready),
      .m_wdata_o(m_wdata),
      .m_wstrb_o(m_wstrb),
      .m_wlast_o(m_wlast),
      .m_bvalid_i(m_bvalid),
      .m_bready_o(m_bready),
      .m_bresp_i(2'b00),
      .m_arvalid_o(m_arvalid),
      .m_arready_i(m_arready),
      .m_araddr_o(m_araddr),
      .m_arlen_o(m_arlen),
      .m_arsize_o(unused_outputs[19:17]),
      .m_arburst_o(unused_outputs[21:20]),
      .m_rvalid_i(m_rvalid),
      .m_rready_o(unused_outputs[22]),
      .m_rdata_i(ram_rdata),
      .m_rresp_i(2'b00),
      .m_rlast_i(m_rlast),
      .sram_access_o(sram_access),
      .sram_write_o(sram_write),
      .sram_address_o(sram_address),
      .sram_wdata_o(sram_wdata),
      .sram_rdata_i(sram_rdata)
  );

  logic ram_free, ram_access;
  logic [7:0] ram_lanes;
  logic [MemoryBits-4:0] ram_address;
  logic [63:0] ram_wdata;

  pf_board_memory #(
      .MemoryBits(MemoryBits)
  ) u_memory (
      .clk_i,
      .rst_ni(rst_n),
      .awvalid_i(m_awvalid),
      .awready_o(m_awready),
      .awaddr_i(m_awaddr[MemoryBits-1:3]),
      .wvalid_i(m_wvalid),
      .wready_o(m_wready),
      .wdata_i(m_wdata),
      .wstrb_i(m_wstrb),
      .wlast_i(m_wlast),
      .bvalid_o(m_bvalid),
      .bready_i(m_bready),
      .arvalid_i(m_arvalid),
      .arready_o(m_arready),
      .araddr_i(m_araddr[MemoryBits-1:3]),
      .arlen_i(m_arlen[5:0]),
      .rvalid_o(m_rvalid),
      .rlast_o(m_rlast),
      .bridge_request_i(memory_request),
      .bridge_write_i(memory_write),
      .bridge_address_i(address),
      .bridge_byte_i(request_byte),
      .bridge_grant_o(memory_grant),
      .bridge_byte_o(memory_byte),
      .free_i(ram_free),
      .access_o(ram_access),
      .lanes_o(ram_lanes),
      .address_o(ram_address),
      .wdata_o(ram_wdata),
      .rdata_i(ram_rdata)
  );

  pf_board_rams #(
      .SramBits(SramBits),
      .MemoryBits(MemoryBits),
      .OneRam(OneRam)
  ) u_rams (
      .clk_i,
      .sram_access_i(sram_access),
      .sram_write_i(sram_write),
      .sram_address_i(sram_address),
      .sram_wdata_i(sram_wdata),
      .sram_rdata_o(sram_rdata),
      .free_o(ram_free),
      .access_i(ram_access),
      .lanes_i(ram_lanes),
      .address_i(ram_address),
      .wdata_i(ram_wdata),
      .rdata_o(ram_rdata)
  );

  logic unused_address_bits;
  assign unused_address_bits = ^{m_awaddr, m_araddr, m_arlen};

endmodule
