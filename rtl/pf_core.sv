// The forefetch accelerator.
//
//   command ring -> decoder -> detectors -> buffer -> completion ring
//                                             |
//                              host memory <-> payload SRAM
//
// One clock. The reset is synchronous, and must last two cycles. The defaults are profile `tiny`.
// A detector of size 0 is left out. The loop detector needs the sequential one.

module pf_core
  import pf_pkg::*;
#(
    parameter int Lines         = 16,  // The most lines: 2 to 2^23.
    parameter int BlockBits     = 32,  // The width of a block number: 32 to 48.
    parameter int DeviceBits    = 4,   // The width of a device number: 1 to 16.
    parameter int ContextBits   = 4,   // The width of a context number: 1 to 16.
    parameter int TicketBits    = 8,   // The width of a ticket: 2 to 32.
    parameter int Streams       = 4,   // Entries of the sequential detector: 0, or 2 to 128.
    parameter int Strides       = 4,   // Entries of the stride detector: 0, or 2 to 128.
    parameter int StrideHistory = 4,   // Reads searched for a new stride: 2 to 128.
    parameter int Loops         = 4,   // Entries of the loop detector: 0, or 2 to 128.
    parameter int SramBits      = 20,  // The payload SRAM has 2^n bytes: 10 to 43.
    parameter int BloomBits     = 3,   // The Bloom filter has 2^n words: 0 to 17.
    parameter int StrideBits    = 28,  // The width of a stride: 16 to BlockBits + 8.
    parameter int Counters      = 1    // 0 leaves out every counter but that of cycles.
) (
    input  logic clk_i,
    input  logic rst_ni,
    output logic irq_o,

    // AXI4-Lite slave: the registers.
    input  logic        s_awvalid_i,
    output logic        s_awready_o,
    input  logic [ 7:0] s_awaddr_i,
    input  logic        s_wvalid_i,
    output logic        s_wready_o,
    input  logic [31:0] s_wdata_i,
    input  logic [ 3:0] s_wstrb_i,
    output logic        s_bvalid_o,
    input  logic        s_bready_i,
    output logic [ 1:0] s_bresp_o,
    input  logic        s_arvalid_i,
    output logic        s_arready_o,
    input  logic [ 7:0] s_araddr_i,
    output logic        s_rvalid_o,
    input  logic        s_rready_i,
    output logic [31:0] s_rdata_o,
    output logic [ 1:0] s_rresp_o,

    // AXI4 master: rings and payload. One read and one write burst at a time, so no IDs.
    output logic        m_awvalid_o,
    input  logic        m_awready_i,
    output logic [63:0] m_awaddr_o,
    output logic [ 7:0] m_awlen_o,
    output logic [ 2:0] m_awsize_o,
    output logic [ 1:0] m_awburst_o,
    output logic        m_wvalid_o,
    input  logic        m_wready_i,
    output logic [63:0] m_wdata_o,
    output logic [ 7:0] m_wstrb_o,
    output logic        m_wlast_o,
    input  logic        m_bvalid_i,
    output logic        m_bready_o,
    input  logic [ 1:0] m_bresp_i,
    output logic        m_arvalid_o,
    input  logic        m_arready_i,
    output logic [63:0] m_araddr_o,
    output logic [ 7:0] m_arlen_o,
    output logic [ 2:0] m_arsize_o,
    output logic [ 1:0] m_arburst_o,
    input  logic        m_rvalid_i,
    output logic        m_rready_o,
    input  logic [63:0] m_rdata_i,
    input  logic [ 1:0] m_rresp_i,
    input  logic        m_rlast_i,

    // The payload SRAM, in words. Read data follows by one cycle and holds until the next access.
    output logic                sram_access_o,
    output logic                sram_write_o,
    output logic [SramBits-4:0] sram_address_o,
    output logic [        63:0] sram_wdata_o,
    input  logic [        63:0] sram_rdata_i
);

  // The clients of the AXI master.
  localparam int Ring = 0;
  localparam int Payload = 1;

  // Incrementing bursts of 8-byte beats.
  assign {m_awsize_o, m_awburst_o} = {3'd3, 2'b01};
  assign {m_arsize_o, m_arburst_o} = {3'd3, 2'b01};

  logic running, run_n, halt, command_overrun, completion_overrun, read_error, write_error;
  logic word_valid, word_ready, record_ready, record_push, move, move_inward, moved;
  logic [4:0] line_shift;
  logic [15:0] command_head, command_tail, completion_head, completion_tail;
  logic [63:0] word;
  logic [$clog2(Lines)-1:0] move_line;
  logic [63:9] move_address;
  ring_t command_ring, completion_ring;
  record_t record;
  logic move_failed, reader_idle, writer_idle;

  assign run_n = rst_ni && running;

  pf_engine #(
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
  ) u_engine (
      .clk_i,
      .rst_ni,
      .irq_o,
      .s_awvalid_i,
      .s_awready_o,
      .s_awaddr_i,
      .s_wvalid_i,
      .s_wready_o,
      .s_wdata_i,
      .s_wstrb_i,
      .s_bvalid_o,
      .s_bready_i,
      .s_bresp_o,
      .s_arvalid_i,
      .s_arready_o,
      .s_araddr_i,
      .s_rvalid_o,
      .s_rready_i,
      .s_rdata_o,
      .s_rresp_o,
      .running_o(running),
      .halt_o(halt),
      .bus_idle_i(reader_idle && writer_idle),
      .overrun_i(command_overrun || completion_overrun),
      .bus_fault_i(read_error ? FaultCommandRead : write_error ? FaultCompletionWrite : FaultNone),
      .command_ring_o(command_ring),
      .command_tail_o(command_tail),
      .command_head_i(command_head),
      .word_valid_i(word_valid),
      .word_ready_o(word_ready),
      .word_i(word),
      .completion_ring_o(completion_ring),
      .completion_head_o(completion_head),
      .completion_tail_i(completion_tail),
      .record_ready_i(record_ready),
      .record_push_o(record_push),
      .record_o(record),
      .line_shift_o(line_shift),
      .move_o(move),
      .move_inward_o(move_inward),
      .move_line_o(move_line),
      .move_address_o(move_address),
      .moved_i(moved),
      .move_failed_i(move_failed)
  );

  // ---- The AXI master ----

  logic [1:0] read_request, read_grant, beat_valid;
  logic [1:0] write_request, write_grant, data_valid, data_ready, write_done;
  burst_t read_burst[2], write_burst[2];
  logic [63:0] data[2];
  beat_t beat;
  logic done_error;

  pf_axi_reader u_reader (
      .clk_i,
      .rst_ni,
      .idle_o(reader_idle),
      .request_i(running ? read_request : 2'b00),
      .burst_i(read_burst),
      .grant_o(read_grant),
      .valid_o(beat_valid),
      .beat_o(beat),
      .arvalid_o(m_arvalid_o),
      .arready_i(m_arready_i),
      .araddr_o(m_araddr_o),
      .arlen_o(m_arlen_o),
      .rvalid_i(m_rvalid_i),
      .rready_o(m_rready_o),
      .rdata_i(m_rdata_i),
      .rresp_i(m_rresp_i),
      .rlast_i(m_rlast_i)
  );

  pf_axi_writer u_writer (
      .clk_i,
      .rst_ni,
      .drain_i(!running),
      .idle_o(writer_idle),
      .request_i(running ? write_request : 2'b00),
      .burst_i(write_burst),
      .grant_o(write_grant),
      .valid_i(data_valid),
      .ready_o(data_ready),
      .data_i(data),
      .done_o(write_done),
      .error_o(done_error),
      .awvalid_o(m_awvalid_o),
      .awready_i(m_awready_i),
      .awaddr_o(m_awaddr_o),
      .awlen_o(m_awlen_o),
      .wvalid_o(m_wvalid_o),
      .wready_i(m_wready_i),
      .wdata_o(m_wdata_o),
      .wstrb_o(m_wstrb_o),
      .wlast_o(m_wlast_o),
      .bvalid_i(m_bvalid_i),
      .bready_o(m_bready_o),
      .bresp_i(m_bresp_i)
  );

  // ---- Its clients ----

  pf_command_ring u_command_ring (
      .clk_i,
      .rst_ni(run_n),
      .halt_i(halt),
      .ring_i(command_ring),
      .tail_i(command_tail),
      .head_o(command_head),
      .overrun_o(command_overrun),
      .error_o(read_error),
      .request_o(read_request[Ring]),
      .burst_o(read_burst[Ring]),
      .grant_i(read_grant[Ring]),
      .beat_valid_i(beat_valid[Ring]),
      .beat_i(beat),
      .valid_o(word_valid),
      .ready_i(word_ready),
      .word_o(word)
  );

  pf_mover #(
      .Lines(Lines),
      .SramBits(SramBits)
  ) u_mover (
      .clk_i,
      .rst_ni(run_n),
      .line_shift_i(line_shift),
      .start_i(move),
      .inward_i(move_inward),
      .line_i(move_line),
      .address_i(move_address),
      .done_o(moved),
      .failed_o(move_failed),
      .burst_o(read_burst[Payload]),
      .read_request_o(read_request[Payload]),
      .read_grant_i(read_grant[Payload]),
      .beat_valid_i(beat_valid[Payload]),
      .beat_i(beat),
      .write_request_o(write_request[Payload]),
      .write_grant_i(write_grant[Payload]),
      .data_valid_o(data_valid[Payload]),
      .data_ready_i(data_ready[Payload]),
      .write_done_i(write_done[Payload]),
      .write_error_i(done_error),
      .sram_access_o,
      .sram_write_o,
      .sram_address_o
  );

  assign write_burst[Payload] = read_burst[Payload];
  assign sram_wdata_o = beat.data;
  assign data[Payload] = sram_rdata_i;

  pf_completion_ring u_completion_ring (
      .clk_i,
      .rst_ni(run_n),
      .halt_i(halt),
      .ring_i(completion_ring),
      .head_i(completion_head),
      .tail_o(completion_tail),
      .overrun_o(completion_overrun),
      .error_o(write_error),
      .ready_o(record_ready),
      .push_i(record_push),
      .record_i(record),
      .request_o(write_request[Ring]),
      .burst_o(write_burst[Ring]),
      .grant_i(write_grant[Ring]),
      .data_valid_o(data_valid[Ring]),
      .data_ready_i(data_ready[Ring]),
      .data_o(data[Ring]),
      .done_i(write_done[Ring]),
      .done_error_i(done_error)
  );

endmodule
