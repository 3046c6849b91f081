// Lets `pf_card` be placed and routed without a PCIe bridge or a memory controller.
//
// Each input comes from a flip-flop of its own in a shift register, and each output goes to one in a
// signature register. So no logic is constant or unused, and the paths at the ports are timed.
// The build gives `pf_card` its parameters, with 64 bits of data.

module pf_card_harness (
    input  logic clk_i,
    input  logic serial_i,
    output logic serial_o
);

  localparam int Inputs = 207;
  localparam int Outputs = 507;

  logic rst_ni, irq_o, msi_valid_o, msi_ready_i, s_awvalid_i;
  logic s_awready_o, s_wvalid_i, s_wready_o, s_bvalid_o, s_bready_i;
  logic s_arvalid_i, s_arready_o, s_rvalid_o, s_rready_i, m_awvalid_o;
  logic m_awready_i, m_wvalid_o, m_wready_i, m_wlast_o, m_bvalid_i;
  logic m_bready_o, m_arvalid_o, m_arready_i, m_rvalid_i, m_rready_o;
  logic m_rlast_i, mem_awvalid_o, mem_awready_i, mem_wvalid_o, mem_wready_i;
  logic mem_wlast_o, mem_bvalid_i, mem_bready_o, mem_arvalid_o, mem_arready_i;
  logic mem_rvalid_i, mem_rready_o, mem_rlast_i;
  logic [1:0] s_bresp_o, s_rresp_o, m_awburst_o, m_bresp_i, m_arburst_o;
  logic [1:0] m_rresp_i, mem_awburst_o, mem_bresp_i, mem_arburst_o, mem_rresp_i;
  logic [2:0] m_awsize_o, m_arsize_o, mem_awsize_o, mem_arsize_o;
  logic [3:0] s_wstrb_i;
  logic [7:0] s_awaddr_i, s_araddr_i, m_awlen_o, m_wstrb_o, m_arlen_o;
  logic [7:0] mem_awlen_o, mem_wstrb_o, mem_arlen_o;
  logic [31:0] s_wdata_i, s_rdata_o;
  logic [63:0] m_awaddr_o, m_wdata_o, m_araddr_o, m_rdata_i, mem_awaddr_o;
  logic [63:0] mem_wdata_o, mem_araddr_o, mem_rdata_i;

  logic [Inputs-1:0] inputs_q;
  logic [Outputs-1:0] outputs, signature_q;

  // verilog_format: off
  assign {
    rst_ni, msi_ready_i, s_awvalid_i, s_awaddr_i, s_wvalid_i, s_wdata_i, s_wstrb_i,
    s_bready_i, s_arvalid_i, s_araddr_i, s_rready_i, m_awready_i, m_wready_i, m_bvalid_i,
    m_bresp_i, m_arready_i, m_rvalid_i, m_rdata_i, m_rresp_i, m_rlast_i, mem_awready_i,
    mem_wready_i, mem_bvalid_i, mem_bresp_i, mem_arready_i, mem_rvalid_i, mem_rdata_i,
    mem_rresp_i, mem_rlast_i
  } = inputs_q;
  assign outputs = {
    irq_o, msi_valid_o, s_awready_o, s_wready_o, s_bvalid_o, s_bresp_o, s_arready_o,
    s_rvalid_o, s_rdata_o, s_rresp_o, m_awvalid_o, m_awaddr_o, m_awlen_o, m_awsize_o,
    m_awburst_o, m_wvalid_o, m_wdata_o, m_wstrb_o, m_wlast_o, m_bready_o, m_arvalid_o,
    m_araddr_o, m_arlen_o, m_arsize_o, m_arburst_o, m_rready_o, mem_awvalid_o, mem_awaddr_o,
    mem_awlen_o, mem_awsize_o, mem_awburst_o, mem_wvalid_o, mem_wdata_o, mem_wstrb_o,
    mem_wlast_o, mem_bready_o, mem_arvalid_o, mem_araddr_o, mem_arlen_o, mem_arsize_o,
    mem_arburst_o, mem_rready_o
  };
  // verilog_format: on
  assign serial_o = signature_q[Outputs-1];

  always_ff @(posedge clk_i) begin
    inputs_q    <= {inputs_q[Inputs-2:0], serial_i};
    signature_q <= (signature_q << 1) ^ outputs;
  end

  pf_card u_card (.*);

endmodule
